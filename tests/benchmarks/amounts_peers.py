"""Other programs on our amounts and exports. It runs in build/amounts, without pepstream, and prints JSON."""

import json
import sys

import numpy as np
import pandas as pd


def directlfq(path):
    """`path` has the areas of precursors, and their proteins."""
    from directlfq import config, protein_intensity_estimation

    config.check_wether_to_copy_numpy_arrays_derived_from_pandas()
    config.set_log_processed_proteins(False)
    config.set_compile_normalized_ion_table(False)
    given = np.load(path)
    index = pd.MultiIndex.from_arrays([given["protein"], range(len(given["protein"]))], names=["protein", "ion"])
    logs = pd.DataFrame(np.log2(given["areas"].astype(float)), index=index)
    proteins, _ = protein_intensity_estimation.estimate_protein_intensities(logs, 1, 10, 1)
    return proteins.to_numpy().tolist()


def msstats(path):
    """Each protein's logarithm in each run."""
    import pymsstats

    table = pymsstats.data_process(pd.read_csv(path, keep_default_na=False), normalization="none")
    return table[["Protein", "RUN", "GROUP", "LogIntensities"]].dropna().to_numpy().tolist()


def library(path):
    """Each precursor's m/z, as alphabase works it out from the sequence and modifications that it has read."""
    from alphabase.peptide.precursor import update_precursor_mz
    from alphabase.spectral_library.reader import LibraryReaderBase

    reader = LibraryReaderBase()
    reader.import_file(path)
    return sorted(update_precursor_mz(reader.precursor_df.drop(columns="precursor_mz"))["precursor_mz"].tolist())


if __name__ == "__main__":
    print(json.dumps({"answer": globals()[sys.argv[1]](sys.argv[2])}))
