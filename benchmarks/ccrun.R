# Times ConsensusClusterPlus's resampling and counting, without its plots, final trees or scores.
# Arguments: a CSV with samples in rows, the algorithm, the distance, and a file for the consensus matrices.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(ConsensusClusterPlus))
data <- t(as.matrix(read.csv(arguments[1], row.names = 1)))
set.seed(0)
seconds <- system.time(result <- suppressMessages(ConsensusClusterPlus:::ccRun(
  data, maxK = 10, repCount = 100, diss = FALSE, pItem = 0.8, pFeature = 1, innerLinkage = "average",
  distance = arguments[3], clusterAlg = arguments[2], verbose = FALSE, corUse = "everything")))[["elapsed"]]
writeBin(unlist(result[2:10]), arguments[4])
cat(seconds)
