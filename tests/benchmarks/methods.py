"""What the other methods achieve: on real spectra, on tags and masses from known proteins, and how fast."""

import argparse

from tests.benchmarks import methods_proteins, methods_spectra

PARTS = {
    "1994": methods_spectra.sequest_1994,
    "denovo": methods_spectra.de_novo,
    "second-look": methods_spectra.second_look,
    "multitag": methods_proteins.multitag,
    "fingerprint": methods_proteins.fingerprint,
    "speed": methods_proteins.speed,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)}")
    print(f"{'':84}{'figure':>10}  target")
    for part in parts:
        for name, figure, target in PARTS[part]():
            print(f"{name:84}{figure:>10}  {target}", flush=True)


if __name__ == "__main__":
    main()
