# Writes r-values.json: small inputs, and what R's cluster, fpc, survival and stats packages return for them.
# Run it in this folder. On Debian: apt-get install r-cran-cluster r-cran-fpc r-cran-survival r-cran-jsonlite
suppressMessages({library(cluster); library(fpc); library(survival); library(jsonlite)})
set.seed(1)
n <- 60
group <- rep(1:4, each = n / 4)
smooth <- round(matrix(rnorm(n * 8), n) + matrix(rnorm(32, sd = 1.2), 4)[group, ], 4)
gappy <- smooth
gappy[sample(length(gappy), 40)] <- NA
binary <- matrix(rbinom(n * 30, 1, matrix(runif(120), 4)[group, ]), n)
mixed <- data.frame(age = round(rnorm(n, 50 + 5 * group, 8)), dose = round(rexp(n), 3),
                    site = factor(sample(c("colon", "lung", "skin"), n, TRUE)),
                    grade = factor(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high"), ordered = TRUE))
mixed$age[c(3, 9)] <- NA
mixed$site[c(4, 9, 20)] <- NA

by_correlation <- function(x, method) as.dist(1 - cor(t(x), method = method, use = "pairwise.complete.obs"))
distances <- list(
  `smooth euclidean` = dist(smooth), `smooth manhattan` = dist(smooth, "manhattan"),
  `smooth pearson` = by_correlation(smooth, "pearson"), `gappy euclidean` = dist(gappy),
  `gappy manhattan` = dist(gappy, "manhattan"), `gappy pearson` = by_correlation(gappy, "pearson"),
  `gappy spearman` = by_correlation(gappy, "spearman"), `binary jaccard` = dist(binary, "binary"),
  `binary manhattan` = dist(binary, "manhattan"), `mixed gower` = daisy(mixed, "gower"))
linkages <- c(single = "single", complete = "complete", average = "average", weighted = "mcquitty",
              ward.D = "ward.D", ward = "ward.D2")

cases <- lapply(distances, function(d) list(
  first_rows = as.matrix(d)[1:4, ],
  pam = lapply(c(2, 4, 7), function(k) {
    fit <- pam(d, k)
    stats <- cluster.stats(d, fit$clustering)
    list(k = k, labels = unname(fit$clustering), cost = unname(fit$objective["swap"]) * n,
         silhouette = stats$avg.silwidth, widest_gap = stats$widestgap, dunn = stats$dunn, dunn2 = stats$dunn2)
  }),
  trees = lapply(linkages, function(method) {
    tree <- hclust(d, method)
    list(heights = tree$height, labels = unname(cutree(tree, 5)))
  })))

patients <- data.frame(time = ceiling(rexp(n, 0.05 * group)), event = rbinom(n, 1, 0.7), group = group,
                       site = sample(1:3, n, TRUE))
logrank <- list(plain = survdiff(Surv(time, event) ~ group, patients)$chisq,
                stratified = survdiff(Surv(time, event) ~ group + strata(site), patients)$chisq)
gap <- clusGap(smooth, function(x, k) kmeans(x, k, nstart = 25), K.max = 6, B = 300, d.power = 2, verbose = FALSE)$Tab

versions <- c(list(R = as.character(getRversion())),
              sapply(c("cluster", "fpc", "survival"), function(p) as.character(packageVersion(p)), simplify = FALSE))
write_json(list(versions = versions, tables = list(smooth = smooth, gappy = gappy, binary = binary, mixed = mixed),
                cases = cases, patients = patients, logrank = logrank, gap = gap[, "gap"]),
           "r-values.json", digits = I(12), auto_unbox = TRUE, na = "null")
