"""A folder, as a portal or a program wrote it, gives its measurements as views and nothing else."""

import pytest
from test_formats import CLINICAL, MATRICES, SINGLES, TABLE, cells, matrix_market, write

import klic_nb as kl
from klic_nb.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MATRIX = "Hugo_Symbol | Entrez_Gene_Id | ann | bo\nx | 1 | 110 | 70\ny | 2 | 20 | 45"
DECOY = MATRIX.replace("110", "1")
MAF = "Hugo_Symbol | Variant_Classification | Tumor_Sample_Barcode\nx | Missense_Mutation | ann"


def fill(folder, files):
    for name, text in files.items():
        write(folder / name, text)
    return folder


STUDY = {
    "LICENSE": "Some terms.",
    "meta_study.txt": "type_of_cancer: acc",
    "data_clinical_sample.txt": CLINICAL["data_clinical_sample.txt"],
    "data_mrna_seq_v2_rsem.txt": MATRIX,
    "data_mrna_seq_v2_rsem_zscores_ref_all_samples.txt": DECOY,
    "normals/data_mrna_seq_v2_rsem_normal_samples.txt": DECOY,
    "data_log2_cna.txt": MATRIX,
    "data_cna_hg19.seg": "ID | chrom | loc.start | loc.end | seg.mean\nann | 1 | 5 | 9 | 0.5",
    "data_tmt.txt": MATRIX,
    "meta_tmt.txt": "genetic_alteration_type: PROTEIN_LEVEL\ndatatype: LOG2-VALUE\ndata_filename: data_tmt.txt",
    "data_mutations.txt": MAF,
    "case_lists/cases_sequenced.txt": "stable_id: s\ncase_list_ids: ann | bo",
    "data_timeline_status.txt": "PATIENT_ID | START_DATE\np1 | 4\np1 | 9",
}


def test_a_cbioportal_study_gives_one_view_of_each_type(tmp_path, capsys):
    views = kl.read_views(fill(tmp_path, STUDY))
    assert cells(views.pop("mutations")) == {"ann": {"x": 1}, "bo": {"x": 0}}
    assert {name: cells(view) for name, view in views.items()} == dict.fromkeys(
        ["mrna", "copy_number", "protein"], TABLE
    )
    told = capsys.readouterr().out
    for name in "zscores_ref_all_samples.txt", "data_timeline_status.txt", "data_clinical_sample.txt", "LICENSE":
        assert name in told


def test_a_folder_that_the_shell_has_expanded_reads_the_same(tmp_path, capsys):
    assert main(["inspect", str(fill(tmp_path, STUDY))]) == 0
    whole = capsys.readouterr().out
    assert main(["inspect", *map(str, sorted(tmp_path.iterdir()))]) == 0
    assert capsys.readouterr().out == whole


PROGRAMS = {  # the main table, and others beside it
    "proteinGroups.txt": ["peptides.txt", "evidence.txt", "summary.txt", "Oxidation (M)Sites.txt"],
    "report.pg_matrix.tsv": ["report.tsv", "report.pr_matrix.tsv", "report.stats.tsv", "report.log.txt"],
    "combined_protein.tsv": ["combined_peptide.tsv", "ann/protein.tsv", "ann/psm.tsv"],
    "featurecounts.txt": ["featurecounts.txt.summary", "multiqc_report.html"],
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_its_main_table(tmp_path, name):
    _, table, text = MATRICES[name]
    fill(tmp_path, {name: text} | dict.fromkeys(PROGRAMS[name], DECOY))
    assert [cells(view) for view in kl.read_views(tmp_path).values()] == [table]


def test_cell_ranger_gives_its_filtered_matrix(tmp_path):
    for name in "raw", "filtered":
        matrix_market(tmp_path / f"outs/{name}_feature_bc_matrix/GSM1_matrix.mtx")
    write(tmp_path / "outs/metrics_summary.csv", "cells,reads\n2,9")
    assert {name: cells(view) for name, view in kl.read_views(tmp_path).items()} == {
        "filtered_feature_bc_matrix": TABLE
    }


def test_a_gdc_download_gives_a_view_for_each_kind_of_file(tmp_path):
    counts = SINGLES["{sample}.rna_seq.star_gene_counts.tsv"]
    files = {"MANIFEST.txt": "id | filename\n1 | a", "clinical.tsv": CLINICAL["gdc.tsv"], "exposure.tsv": DECOY}
    sheet = ["File Name | Sample ID"]
    for i, sample in enumerate(["ann", "bo", "bo"]):
        files[f"download/{i}a/{i}c.star_gene_counts.tsv"] = counts.format(x=TABLE[sample]["x"], y=i)
        sheet.append(f"{i}c.star_gene_counts.tsv | {sample}")
    for i, sample in enumerate(TABLE):
        files[f"download/{i}b/{i}d.level3betas.txt"] = f"cg00000029 | 0.{i + 1}\ncg00000108 | NA"
        files[f"download/{i}b/annotations.txt"] = "id | notes\n1 | none"
        sheet.append(f"{i}d.level3betas.txt | {sample}")
    fill(tmp_path, files | {"gdc_sample_sheet.2024-01-01.tsv": "\n".join(sheet)})
    with pytest.warns(UserWarning, match="'bo' have several files of one kind"):
        views = kl.read_views(tmp_path)
    assert cells(views.pop("star")) == {"ann": {"x": 110, "y": 0}, "bo": {"x": 70, "y": 1}}
    assert cells(views.pop("methylation")) == {"ann": {"cg00000029": 0.1}, "bo": {"cg00000029": 0.2}}
    assert not views


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("samples.csv", "sample,group\nann,1\nbo,2"),
        ("outcomes.csv", "sample,time,event\nann,10,1\nbo,20,0"),
        ("groups.csv", "sample,subtype\nann,basal\nbo,luminal"),
        ("brca.tsv", CLINICAL["gdc.tsv"]),
    ],
)
def test_a_table_about_the_samples_is_a_view_only_by_name(tmp_path, name, text):
    fill(tmp_path, {"rna.tsv": MATRIX, name: text})
    assert list(kl.read_views(tmp_path)) == ["rna"]
    assert list(kl.read_views({"rna": tmp_path / "rna.tsv", "more": tmp_path / name})) == ["rna", "more"]


def test_what_cannot_be_read_is_named(tmp_path):
    fill(tmp_path, {"rna.tsv": MATRIX, "calls.vcf": "##fileformat=VCFv4.2"})
    with pytest.warns(UserWarning, match="calls.vcf was left out. It is a file of variants"):
        assert list(kl.read_views(tmp_path)) == ["rna"]
    (tmp_path / "calls.vcf").unlink()
    write(tmp_path / "protein.tsv", MATRIX.replace("20", "low"))
    with pytest.raises(ValueError, match="protein.tsv: Line 3 has 'low'"):
        kl.read_views(tmp_path)
    with pytest.raises(IsADirectoryError, match="no table of measurements"):
        kl.read_views(fill(tmp_path / "other", {"README.md": "Nothing here."}))


def test_a_named_folder_is_one_view_and_says_what_it_left(tmp_path):
    fill(tmp_path, {"a.maf": MAF, "b.maf": MAF.replace("ann", "bo"), "c.maf": MAF.splitlines()[0]})
    with pytest.warns(UserWarning, match="c.maf was left out"):
        assert cells(kl.read_views({"calls": tmp_path})["calls"]) == {"ann": {"x": 1}, "bo": {"x": 1}}


def test_the_kind_of_values_survives_the_joining(tmp_path):
    for name, end in ("data_mrna_seq_tpm.txt", "01A"), ("other.txt", "01B"):
        write(tmp_path / name, MATRIX.replace("ann", f"TCGA-ZZ-0001-{end}").replace("bo\n", f"TCGA-ZZ-0002-{end}\n"))
    view = kl.read_views(tmp_path, tissue="primary")["data_mrna_seq_tpm"]
    assert view.index.tolist() == ["TCGA-ZZ-0001", "TCGA-ZZ-0002"]
    assert view.attrs == {"klic_kind": "amounts"}


def test_parts_of_one_view_are_noticed(tmp_path):
    fill(tmp_path, {"a.csv": "patient,x\nann,1", "b.csv": "patient,x\nbo,2", "c.csv": "patient,y\nann,3\nbo,4"})
    with pytest.warns(UserWarning, match="'a' and 'b' have the same features.*one name"):
        kl.read_views(tmp_path)
    views = kl.read_views({"a": [tmp_path / "a.csv", tmp_path / "b.csv"], "c": tmp_path / "c.csv"})
    assert views["a"]["x"].to_dict() == {"ann": 1, "bo": 2}
