# Writes r-survival.json. Run it in this folder: Rscript make_r_survival.R
# On Debian: apt-get install r-cran-survival r-cran-jsonlite
library(survival)
library(jsonlite)
set.seed(1)

n <- 120
patients <- data.frame(cluster = sample(c("a", "b", "c"), n, TRUE, c(0.5, 0.3, 0.2)), age = round(rnorm(n, 60, 10)),
                       stage = sample(c("I", "II", "III"), n, TRUE), site = sample(1:3, n, TRUE))
rate <- with(patients, 0.08 * exp(0.7 * (cluster == "b") - 0.5 * (cluster == "c") + 0.03 * (age - 60) + (stage == "III")))
death <- ceiling(rexp(n, rate))  # whole numbers, so that many are tied
leaving <- ceiling(runif(n, 0, 30))
patients$time <- pmin(death, leaving)
patients$event <- as.integer(death <= leaving)
patients$spared <- patients$event * (patients$cluster != "c")

tight <- coxph.control(eps = 1e-11, iter.max = 100)
cox <- function(formula) suppressWarnings(coxph(formula, patients, ties = "efron", control = tight))
ratio_test <- function(full, smaller, df) pchisq(2 * (full$loglik[2] - tail(smaller$loglik, 1)), df, lower.tail = FALSE)
describe <- function(formula, level = 0.95) {
  fit <- cox(formula)
  table <- summary(fit, conf.int = level)
  list(hazard_ratio = unname(table$conf.int[, 1]), lower = unname(table$conf.int[, 3]),
       upper = unname(table$conf.int[, 4]), p_value = unname(table$coefficients[, 5]),
       p_clusters = ratio_test(fit, cox(update(formula, . ~ . - cluster)), 2))
}
fits <- list(plain = describe(Surv(time, event) ~ cluster),
             adjusted = describe(Surv(time, event) ~ cluster + age + stage),
             stratified = describe(Surv(time, event) ~ cluster + age + strata(site), 0.9),
             spared = describe(Surv(time, spared) ~ cluster + age))

# Cluster c has no events in `spared`: its bound by the profile likelihood, and its likelihood-ratio test.
full <- cox(Surv(time, spared) ~ cluster + age)
held <- function(b) {
  patients$fixed <- b * (patients$cluster == "c")
  coxph(Surv(time, spared) ~ I(cluster == "b") + age + offset(fixed), patients, control = tight)
}
margin <- function(b) 2 * (full$loglik[2] - held(b)$loglik[2]) - qchisq(0.95, 1)
no_events <- list(upper = exp(uniroot(margin, c(-10, 0), tol = 1e-10)$root), p_value = ratio_test(full, held(0), 1))

at <- c(0, 1, 5, 10, 20, 40)
at_risk <- summary(survfit(Surv(time, event) ~ cluster, patients), times = at, extend = TRUE)$n.risk

# The exact log-rank p-value of nine patients, from every one of the 3^9 labellings that keeps the sizes.
few <- data.frame(time = c(1, 2, 2, 3, 5, 5, 6, 8, 9), event = c(1, 1, 1, 0, 1, 0, 1, 1, 0),
                  cluster = c(1, 1, 2, 3, 2, 3, 2, 3, 3), site = c(1, 2, 1, 2, 2, 1, 1, 2, 1))
labellings <- as.matrix(expand.grid(rep(list(1:3), 9)))
exact <- function(site) {
  sizes <- function(labels) tabulate(3 * (site - 1) + labels, 6)
  kept <- labellings[apply(labellings, 1, function(labels) all(sizes(labels) == sizes(few$cluster))), ]
  statistic <- function(labels) survdiff(Surv(few$time, few$event) ~ labels + strata(site))$chisq
  observed <- statistic(few$cluster)
  list(statistic = observed, n_permutations = nrow(kept), p_value = mean(apply(kept, 1, statistic) >= observed - 1e-9))
}

write_json(list(versions = list(R = as.character(getRversion()), survival = as.character(packageVersion("survival"))),
                patients = as.list(patients), fits = fits, no_events = no_events, at = at, at_risk = at_risk,
                few = as.list(few), exact = list(plain = exact(rep(1, 9)), stratified = exact(few$site))),
           "r-survival.json", digits = I(12), auto_unbox = TRUE)
