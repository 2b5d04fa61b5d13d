"""The store's format, as the steps that build it. Every later release must open what an earlier one wrote.

The JSON and msgpack values may gain keys, which an older release ignores. Any other change is a new step at the end
of MIGRATIONS; a released step is never edited, and each released format has a fixture in tests/service/store/fixtures.
A step adds tables, or columns with a constant default. That takes no time in a store of any size, and lets a store
that cannot be migrated, such as one on a read-only disk, be read as it is. A run's new table goes into RUN_TABLES.
"""

APPLICATION_ID = 0x50455053  # "PEPS"

_FORMAT_1 = """
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT UNIQUE,  -- NULL while the run is being pruned
    sample TEXT,
    opened_at REAL NOT NULL,  -- Unix time; runs are ordered by id, since clocks jump
    closed_at REAL,
    header TEXT NOT NULL  -- JSON: settings, FASTA digest and files, feature names, instrument, metadata ...
);

-- The triggers below count the scans, so one that is handed in twice is counted once.
CREATE TABLE counts (
    run INTEGER PRIMARY KEY,
    scans INTEGER NOT NULL DEFAULT 0,
    ms2 INTEGER NOT NULL DEFAULT 0,
    identified INTEGER NOT NULL DEFAULT 0,  -- accepted live
    accepted INTEGER  -- accepted by the final pass
);

-- What pages sort and filter by, with the live verdict. All that is bulky lies in `details` and `peaks`.
CREATE TABLE scans (
    run INTEGER, seq INTEGER, level INTEGER, scan INTEGER, id TEXT, rt REAL, precursor_mz REAL, skipped TEXT,
    peptide TEXT, proforma TEXT, charge INTEGER,
    proteins TEXT,  -- joined by spaces, which no name holds
    decoy INTEGER, xcorr REAL, delta_cn REAL, evalue REAL, mass_da REAL, ppm REAL,
    score REAL, q_value REAL, accepted INTEGER, rule TEXT,
    PRIMARY KEY (run, seq)
) WITHOUT ROWID;

-- The rest of a scan and its match, as a msgpack map: see rows.py.
CREATE TABLE details (run INTEGER, seq INTEGER, details BLOB, UNIQUE (run, seq));

-- Little-endian float64 and float32, as on the wire.
CREATE TABLE peaks (run INTEGER, seq INTEGER, mz BLOB, intensity BLOB, UNIQUE (run, seq));

CREATE TABLE decisions (
    run INTEGER, n INTEGER,
    seq INTEGER,  -- the scan whose result carried it, if one did
    action TEXT, mz REAL, charge INTEGER, ppm REAL, rt_start REAL, rt_end REAL, reason TEXT, peptide TEXT,
    protein TEXT, priority REAL,
    notches TEXT,  -- joined by spaces
    PRIMARY KEY (run, n)
) WITHOUT ROWID;

-- The targets behind every match, so that pages and exports need no FASTA.
CREATE TABLE proteins (
    run INTEGER, name TEXT, description TEXT, contaminant INTEGER, sequence TEXT, UNIQUE (run, name)
);

-- The final pass fills these three when a run is closed; opening it again empties them.
CREATE TABLE verdicts (
    run INTEGER, seq INTEGER, score REAL, q_value REAL, accepted INTEGER, rule TEXT,
    second BLOB,  -- msgpack: the verdict on the second peptide
    PRIMARY KEY (run, seq)
) WITHOUT ROWID;
CREATE TABLE peptides (
    run INTEGER, rank INTEGER, peptide TEXT, proforma TEXT, proteins TEXT, decoy INTEGER, score REAL, q_value REAL,
    accepted INTEGER, rule TEXT, spectra INTEGER, contaminant INTEGER,
    PRIMARY KEY (run, rank)
) WITHOUT ROWID;
CREATE TABLE protein_groups (
    run INTEGER, rank INTEGER, proteins TEXT, peptides TEXT, unique_peptides INTEGER, spectra INTEGER, coverage REAL,
    description TEXT, decoy INTEGER, score REAL, q_value REAL, accepted INTEGER, rule TEXT, contaminant INTEGER,
    UNIQUE (run, rank)
);

CREATE TABLE marks (run INTEGER, seq INTEGER, mark TEXT, marked_at REAL, PRIMARY KEY (run, seq)) WITHOUT ROWID;

-- Alerts and second-look findings, as JSON, in the order of their rowids.
CREATE TABLE events (run INTEGER, kind TEXT, seq INTEGER, at REAL, event TEXT);
CREATE INDEX events_by_kind ON events (run, kind);

-- One JSON value of each kind: the summary, the figures, the final pass's notes, the seq acknowledged.
CREATE TABLE documents (run INTEGER, kind TEXT, document TEXT, UNIQUE (run, kind));

CREATE TRIGGER count_run AFTER INSERT ON runs BEGIN
    INSERT INTO counts (run) VALUES (new.id);
END;
CREATE TRIGGER count_scan AFTER INSERT ON scans BEGIN
    UPDATE counts SET scans = scans + 1, ms2 = ms2 + (new.level IS 2), identified = identified + (new.accepted IS 1)
        WHERE run = new.run;
END;
"""

_FORMAT_2 = """
-- The details and peaks of 64 scans, compressed: see blocks.py. `peaks` is NULL once they are removed.
CREATE TABLE blocks (run INTEGER, number INTEGER, details BLOB, peaks BLOB, UNIQUE (run, number));

-- The files that the scans were read from, each with the seq that brought it. Details name one by its key.
CREATE TABLE files (
    run INTEGER, seq INTEGER, key INTEGER, name TEXT, format TEXT, location TEXT, acquired_at REAL, UNIQUE (run, key)
);

-- The further matches in the blocks' details, with their live verdicts, so that they can be counted and looked for.
CREATE TABLE coisolated (
    run INTEGER, seq INTEGER,
    place INTEGER,  -- 1 for the one after the best match
    peptide TEXT, proforma TEXT, charge INTEGER, proteins TEXT, decoy INTEGER, xcorr REAL, delta_cn REAL, evalue REAL,
    mass_da REAL, ppm REAL, score REAL, q_value REAL, accepted INTEGER, rule TEXT,
    PRIMARY KEY (run, seq, place)
) WITHOUT ROWID;

-- A long list of proteins is stored once. A scan has its key instead, which starts with a space.
CREATE TABLE protein_lists (run INTEGER, key TEXT, names TEXT, UNIQUE (run, key));

-- Which of the run's FASTA files a protein is from, if it has several.
ALTER TABLE proteins ADD COLUMN fasta INTEGER;

-- How a requested scan is to be taken, and the number of the MS1 scan in which its ion was seen.
ALTER TABLE decisions ADD COLUMN injection_ms REAL;
ALTER TABLE decisions ADD COLUMN faims_v REAL;
ALTER TABLE decisions ADD COLUMN ion_mobility REAL;
ALTER TABLE decisions ADD COLUMN parent INTEGER;

-- Binary values that the service keeps with a run. The final ones are forgotten when the run is opened again.
CREATE TABLE attachments (run INTEGER, kind TEXT, final INTEGER, content BLOB, UNIQUE (run, kind));

-- A digest of each event, so that one that is handed in twice is stored once.
CREATE TABLE event_digests (run INTEGER, digest BLOB, PRIMARY KEY (run, digest)) WITHOUT ROWID;

-- The verdict on each run as a whole: see quality.py. These tables outlive pruning.
CREATE TABLE quality (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run_id INTEGER UNIQUE,  -- NULL for a file that never became a run
    closed_at REAL,  -- of the close that was judged
    name TEXT NOT NULL, instrument TEXT, method TEXT, sample_type TEXT, acquired_at REAL NOT NULL, verdict TEXT,
    reasons TEXT, alerts TEXT, measures TEXT, limits TEXT,  -- JSON
    failed_file TEXT, synthetic INTEGER, judged_at REAL,
    pinned INTEGER NOT NULL DEFAULT 0, acknowledged_at REAL, held_at REAL, released_at REAL, notified_at REAL
);
CREATE INDEX quality_by_instrument ON quality (instrument, acquired_at);
CREATE INDEX quality_by_name ON quality (name);
CREATE INDEX quality_by_method ON quality (sample_type, instrument, method, acquired_at);
CREATE INDEX quality_waiting ON quality (instrument)
    WHERE verdict = 'fail' AND acknowledged_at IS NULL OR held_at NOT NULL AND released_at IS NULL;
CREATE INDEX quality_unnotified ON quality (id) WHERE notified_at IS NULL;
CREATE TABLE moments (name TEXT PRIMARY KEY, at REAL) WITHOUT ROWID;  -- such as that of the last daily summary
CREATE TABLE quality_details (id INTEGER PRIMARY KEY, details BLOB);  -- compressed JSON
CREATE TABLE instrument_notes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, instrument TEXT, at REAL, text TEXT, new_baseline INTEGER
);
"""

MIGRATIONS = (_FORMAT_1, _FORMAT_2)
VERSION = len(MIGRATIONS)

FINAL_TABLES = ("verdicts", "peptides", "protein_groups")
RUN_TABLES = (
    *("blocks", "peaks", "details", "scans", "decisions", "proteins", "protein_lists", "marks", "events"),
    *("files", "coisolated", "event_digests", "attachments", "documents", "counts", *FINAL_TABLES),
)

# Documents that say what was removed from a run, or is being removed. Each holds a Unix time.
PEAKS_REMOVED = "peaks-removed"
SHEDDING = "shedding"
PRUNING = "pruning"
