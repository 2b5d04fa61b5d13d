"""The entries of Unimod that labs commonly search for, by name, by accession, and by mass and site.

Names, accessions, compositions and sites are facts taken from Unimod (https://www.unimod.org), which its
contributors keep.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

from pepstream.engine.chemistry.masses import formula_mass_da

_SAME_MASS_DA = 5e-4

# Accession, name, the atoms that it adds, and its sites. Of two with one mass on one site, the earlier is meant.
_TABLE = """
1    Acetyl                    C2H2O                      CHKRSTY nterm
2    Amidated                  HNO-1                      cterm
4    Carbamidomethyl           C2H3NO                     CDEHKMSTUY nterm
5    Carbamyl                  CHNO                       CKMRSTY nterm
6    Carboxymethyl             C2H2O2                     CKUW nterm
7    Deamidated                H-1N-1O                    NQR protein-nterm-F
21   Phospho                   HO3P                       CDEHKRSTY
24   Propionamide              C3H5NO                     CK nterm
27   Glu->pyro-Glu             H-2O-1                     nterm-E
28   Gln->pyro-Glu             H-3N-1                     nterm-Q
34   Methyl                    CH2                        CDEHIKLNQRST nterm cterm
35   Oxidation                 O                          CDEFHIKLMNPQRSTUVWY cterm-G
36   Dimethyl                  C2H4                       KNR nterm
37   Trimethyl                 C3H6                       KR protein-nterm-A
39   Methylthio                CH2S                       CDKN nterm
43   HexNAc                    C8H13NO5                   CNST
64   Succinyl                  C4H4O3                     K nterm
108  Nethylmaleimide           C6H7NO2                    C
121  GG                        C4H6N2O2                   CKST protein-nterm
122  Formyl                    CO                         KST nterm
188  Label:13C(6)              C-6[13C]6                  IKLR
214  iTRAQ4plex                C4[13C]3H12N[15N]O         CHKSTY nterm
259  Label:13C(6)15N(2)        C-6[13C]6N-2[15N]2         K
267  Label:13C(6)15N(4)        C-6[13C]6N-4[15N]4         R
312  Cysteinyl                 C3H5NO2S                   C
425  Dioxidation               O2                         CEFIKLMPRUVWY
730  iTRAQ8plex                C7[13C]7H24N3[15N]O3       CHKSTY nterm
737  TMT6plex                  C8[13C]4H20N[15N]O2        HKSTY nterm
2016 TMTpro                    C8[13C]7H25N[15N]2O3       HKSTY nterm
3    Biotin                    C10H14N2O2S                K nterm
10   Met->Hse                  C-1H-2OS-1                 cterm-M
11   Met->Hsl                  C-1H-4S-1                  cterm-M
17   NIPCAM                    C5H9NO                     C
23   Dehydrated                H-2O-1                     DSTY nterm-C protein-cterm-NQ
26   Pyro-carbamidomethyl      C2O                        nterm-C
30   Cation:Na                 H-1Na                      DE cterm
31   Pyridylethyl              C7H7N                      C
40   Sulfo                     O3S                        CSTY
41   Hex                       C6H10O5                    CKNRSTWY nterm
42   Lipoyl                    C8H12OS2                   K
44   Farnesyl                  C15H24                     C
45   Myristoyl                 C14H26O                    CK nterm-G
46   PyridoxalPhosphate        C8H8NO5P                   K
47   Palmitoyl                 C16H30O                    CKST protein-nterm
48   GeranylGeranyl            C20H32                     C
49   Phosphopantetheine        C11H21N2O6PS               S
50   FAD                       C27H31N9O15P2              CHY
52   Guanidinyl                CH2N2                      K nterm
53   HNE                       C9H16O2                    ACHKLR
54   Glucuronyl                C6H8O6                     ST protein-nterm
55   Glutathione               C10H15N3O6S                C
56   Acetyl:2H(3)              C2H-1[2H]3O                HKSTY nterm
58   Propionyl                 C3H4O                      KST nterm
59   Propionyl:13C(3)          [13C]3H4O                  K nterm
92   NHS-LC-Biotin             C16H25N3O3S                K nterm
105  ICAT-C                    C10H17N3O3                 C
106  ICAT-C:13C(9)             C[13C]9H17N3O3             C
127  Fluoro                    FH-1                       AFWY
129  Iodo                      H-1I                       HY
130  Diiodo                    H-2I2                      HY
136  Benzoyl                   C7H4O                      K nterm
137  Hex(5)HexNAc(2)           C46H76N2O35                N
139  Dansyl                    C12H11NO2S                 K nterm
142  HexNAc(1)dHex(1)          C14H23NO9                  NST
143  HexNAc(2)                 C16H26N2O10                NST
149  Hex(1)HexNAc(1)NeuAc(1)   C25H40N2O18                NST
160  Hex(1)HexNAc(1)NeuAc(2)   C36H57N3O26                NST
184  Label:13C(9)              C-9[13C]9                  FY
193  Label:18O(2)              O-2[18O]2                  cterm
199  Dimethyl:2H(4)            C2[2H]4                    KR nterm
213  ADP-Ribosyl               C15H21N5O13P2              CDEKNRST
254  Delta:H(2)C(2)            C2H2                       HK nterm
258  Label:18O(1)              O-1[18O]                   STY cterm
260  Thiophospho               HO2PS                      STY
262  Label:2H(3)               H-3[2H]3                   LM
268  Label:13C(5)15N(1)        C-5[13C]5N-1[15N]          EMPV
269  Label:13C(9)15N(1)        C-9[13C]9N-1[15N]          F
275  Nitrosyl                  H-1NO                      CY
276  AEBS                      C8H9NO2S                   HKSY protein-nterm
278  Ethanolyl                 C2H4O                      CKR
293  CAMthiopropanoyl          C5H7NO2S                   K protein-nterm
295  dHex                      C6H10O4                    NST
298  Methyl:2H(3)              CH-1[2H]3                  DEKR cterm
299  Carboxy                   CO2                        DEKW protein-nterm-M
314  Nmethylmaleimide          C5H5NO2                    CK
320  Nethylmaleimide+water     C6H9NO3                    CK
329  Methyl:2H(3)13C(1)        [13C]H-1[2H]3              KR nterm
330  Dimethyl:2H(6)13C(2)      [13C]2H-2[2H]6             KR nterm
340  Bromo                     BrH-1                      FHWY
344  Arg->GluSA                C-1H-5N-3O                 R
345  Trioxidation              O3                         CFWY
351  Trp->Kynurenin            C-1O                       W
352  Lys->Allysine             H-3N-1O                    K
354  Nitro                     H-1NO2                     FWY
359  Pro->pyro-Glu             H-2O                       P
364  ICPL:13C(6)               [13C]6H3NO                 K nterm
365  ICPL                      C6H3NO                     K nterm
366  Deamidated:18O(1)         H-1N-1[18O]                NQ
368  Cys->Dha                  H-2S-1                     C
374  Dehydro                   H-1                        C
375  Diphthamide               C7H14N2O                   H
378  Carboxyethyl              C3H4O2                     HK
379  Hypusine                  C4H9NO                     K
385  Ammonia-loss              H-3N-1                     N nterm-C protein-nterm-ST
401  Didehydro                 H-2                        STY cterm-K
405  Phosphoadenosine          C10H12N5O6P                HKSTY
421  Sulfide                   S                          CDW
426  Octanoyl                  C8H14O                     CST
431  Palmitoleyl               C16H28O                    CST
450  Glu                       C5H7NO3                    E protein-cterm
451  GluGlu                    C10H14N2O6                 E protein-cterm
481  Label:2H(4)               H-4[2H]4                   AFKUY
510  Dimethyl:2H(4)13C(2)      [13C]2[2H]4                KR nterm
512  Hex(2)                    C12H20O10                  KRST
518  Diethyl                   C4H8                       K nterm
526  Dethiomethyl              C-1H-4S-1                  M
530  Cation:K                  H-1K                       DE cterm
535  LRGG                      C16H29N7O4                 K
687  ICPL:2H(4)                C6H-1[2H]4NO               K nterm
695  Label:13C(6)15N(1)        C-6[13C]6N-1[15N]          IL
734  Ethanolamine              C2H5N                      CDE cterm
738  TMT2plex                  C11[13C]H20N2O2            HKSTY nterm
739  TMT                       C12H20N2O2                 HKSTY nterm
747  Malonyl                   C3H2O3                     CKS
765  Met-loss                  C-5H-9N-1O-1S-1            protein-nterm-M
766  Met-loss+Acetyl           C-3H-7N-1S-1               protein-nterm-M
772  Label:13C(5)              C-5[13C]5                  P
776  NEM:2H(5)                 C6H2[2H]5NO2               C
793  Hex(1)HexNAc(1)           C14H23NO10                 NST
827  TMPP-Ac                   C29H33O10P                 KY nterm
859  MG-H1                     C3H2O                      R
860  G-H1                      C2O                        R
862  Label:13C(1)2H(3)         C-1[13C]H-3[2H]3           M
866  ICPL:13C(6)2H(4)          [13C]6H-1[2H]4NO           K nterm
876  QEQTGG                    C23H36N8O11                K
877  QQQTGG                    C23H37N9O10                K
888  mTRAQ                     C7H12N2O                   HKSTY nterm
889  mTRAQ:13C(3)15N(1)        C4[13C]3H12N[15N]O         HKSTY nterm
893  CarbamidomethylDTT        C6H11NO3S2                 C
896  Met->Aha                  C-1H-3N3S-1                M
897  Label:15N(4)              N-4[15N]4                  R
936  Chlorination              ClH-1                      WY
951  Cation:Ca[II]             CaH-2                      DE cterm
952  Cation:Fe[II]             FeH-2                      DE cterm
957  2-succinyl                C4H4O4                     C
985  cysTMT6plex               C10[13C]4H25N2[15N]O2S     C
994  Label:15N(1)              N-1[15N]                   ACDEFGILMPSTVY
995  Label:15N(2)              N-2[15N]2                  KNQW
996  Label:15N(3)              N-3[15N]3                  H
1009 Thiazolidine              C                          CFHKRWY protein-nterm
1020 Xlink:DSS[156]            C8H12O3                    K protein-nterm
1289 Butyryl                   C4H6O                      K
1290 Dicarbamidomethyl         C4H6N2O2                   CHKR nterm
1291 Dimethyl:2H(6)            C2H-2[2H]6                 KR nterm
1297 Label:13C(3)15N(1)        C-3[13C]3N-1[15N]          AS
1298 Label:13C(4)15N(1)        C-4[13C]4N-1[15N]          D
1302 mTRAQ:13C(6)15N(2)        C[13C]6H12[15N]2O          HKSTY nterm
1322 DiLeu4plex                C8H13[2H]2N[18O]           KY nterm
1341 iodoTMT                   C16H28N4O3                 CDEHK
1342 iodoTMT6plex              C12[13C]4H28N3[15N]O3      CDEHK
1363 Crotonyl                  C4H4O                      K
1830 Biotin-tyramide           C18H23N3O3S                CWY
1841 Biotin:Thermo-21328       C15H23N3O3S3               K nterm
1848 Gluratylation             C5H6O3                     K
1849 hydroxyisobutyryl         C4H6O2                     K
1870 Cation:Fe[III]            FeH-3                      DE cterm
1878 Xlink:DSSO[176]           C6H8O4S                    K protein-nterm
2015 shTMT                     C3[13C]9H20[15N]2O2        K nterm
2017 TMTpro_zero               C15H25N3O3                 HKSTY nterm
2050 shTMTpro                  [13C]15H25[15N]3O3         K nterm
2062 DBIA                      C14H24N4O3                 C
2114 Lactylation               C3H4O2                     K
"""
# Kits whose reagents have one mass share an entry; and what people and other programs write.
_OTHER_NAMES = {
    "TMT6plex": "tmt6 tmt10 tmt10plex tmt11 tmt11plex",
    "TMTpro": "tmt16 tmt16plex tmt18 tmt18plex tmtpro16plex tmtpro18plex",
    "iTRAQ4plex": "itraq4",
    "iTRAQ8plex": "itraq8",
    "Acetyl": "acetylation ac",
    "Carbamidomethyl": "carbamidomethylation cam",
    "Deamidated": "deamidation de",
    "GG": "glygly gl",
    "Gluratylation": "glutaryl glutarylation",
    "Lactylation": "lactyl",
    "Methyl": "methylation",
    "Nethylmaleimide": "nem",
    "Oxidation": "ox",
    "Phospho": "phosphorylation ph",
}


@dataclass(frozen=True, slots=True)
class Unimod:
    """An entry of Unimod, with the atoms that it adds and its sites, such as `KST`, `nterm` or `nterm-Q`."""

    name: str
    accession: int
    formula: str
    sites: tuple[str, ...] = ()

    @property
    def mass_da(self) -> float:
        """Monoisotopic, to six decimals as Unimod has it."""
        return _mass_da(self.formula)

    def fits(self, residue: str, terminus: str = "") -> bool:
        """Whether Unimod has it on this residue or, if one is named, on the terminus beside it."""
        for site in self.sites:
            end, _, residues = (site, "", "") if site.endswith("term") else site.rpartition("-")
            if end in (terminus, terminus.removeprefix("protein-")) and (not residues or residue in set(residues)):
                return True
        return False


UNIMOD = tuple(
    Unimod(name, int(accession), formula, tuple(sites))
    for accession, name, formula, *sites in map(str.split, _TABLE.strip().splitlines())
)
_BY_NAME = {key: entry for entry in UNIMOD for key in (entry.name.lower(), f"unimod:{entry.accession}")}
_BY_NAME |= {other: _BY_NAME[name.lower()] for name, others in _OTHER_NAMES.items() for other in others.split()}


def unimod_named(name: str) -> Unimod | None:
    """The entry of a name or an accession, as in `Oxidation`, `U:Oxidation` or `UNIMOD:35`, in any case."""
    return _BY_NAME.get(name.strip().lower().removeprefix("u:"))


def unimod_of(mass_da: float) -> Unimod | None:
    """The most common entry of this mass, wherever it sits. To name a modification, use `unimod_at`."""
    return next(iter(_of_mass(mass_da)), None)


def unimod_at(mass_da: float, residue: str, terminus: str = "") -> Unimod | None:
    """The entry of this mass that fits a residue, or the terminus beside it."""
    return next((entry for entry in _of_mass(mass_da) if entry.fits(residue, terminus)), None)


@lru_cache(1024)
def _of_mass(mass_da: float) -> tuple[Unimod, ...]:
    return tuple(entry for entry in UNIMOD if abs(entry.mass_da - mass_da) < _SAME_MASS_DA)


@cache
def _mass_da(formula: str) -> float:
    return round(formula_mass_da(formula), 6)
