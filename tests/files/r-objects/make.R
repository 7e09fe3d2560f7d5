# Writes the files here, with R 4.2 and SummarizedExperiment 1.28. Run it in this folder.
suppressMessages({library(SummarizedExperiment); library(Matrix)})
counts <- matrix(c(1:11, NA), 4, dimnames = list(sprintf("ENSG%011d", 1:4), c("ann", "bo", "cy")))
whole <- replace(counts, 12, 12L)
clinical <- data.frame(patient = c("cy", "ann", "bo"), sex = factor(c("f", NA, "m")), age = c(70L, 61L, NA))
described <- DataFrame(sex = factor(c(NA, "m", "f")), age = c(61L, NA, 70L), row.names = colnames(counts))
protein <- data.frame(p53 = c(0.5, 1.5, 2.5), myc = c(2.5, NA, 0.25), row.names = colnames(counts))
assays <- list(logged = log2(whole), counts = counts)

saveRDS(counts, "matrix.rds")
saveRDS(t(counts), "turned.rds", compress = "xz", version = 2)
saveRDS(data.frame(gene_id = rownames(counts), counts, row.names = NULL), "frame.rds", compress = FALSE)
saveRDS(Matrix(whole, sparse = TRUE), "sparse.rds")
saveRDS(SummarizedExperiment(assays, colData = described), "experiment.rds")
ranges <- GRanges("chr1", IRanges(1:4, width = 9, names = rownames(counts)))
saveRDS(SummarizedExperiment(assays, rowRanges = ranges, colData = described), "ranged.rds")
saveRDS(list(mrna = counts, protein = protein, clinical = clinical), "list.rds")
mrna <- counts
helper <- function(x) x + 1
save(mrna, protein, clinical, helper, file = "workspace.RData", compress = "bzip2")
saveRDS(setNames(protein, c("p53", "p53")), "repeated.rds")
saveRDS(ranges, "ranges.rds")
