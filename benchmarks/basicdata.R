# The risks under "always" and "never" in pygformula's basicdata.csv, by lmtp. basicdata.py runs it.
#
#   Rscript basicdata.R BASICDATA.csv OUT.csv
suppressMessages(library(lmtp))

args <- commandArgs(trailingOnly = TRUE)
long <- read.csv(args[1])
long$Y[long$D == 1] <- 0
days <- sort(unique(long$t0))
on <- function(columns, day) paste(columns, day, sep = "_")

natural <- reshape(long, direction = "wide", idvar = c("id", "L3"), timevar = "t0", sep = "_")
# lmtp wants events carried forward.
for (day in days[-1]) for (column in c("D", "Y"))
  natural[[on(column, day)]] <- pmax(natural[[on(column, day - 1)]], natural[[on(column, day)]], na.rm = TRUE)

risk <- function(regime, estimator, horizon) {
  days <- days[days < horizon]
  shifted <- natural
  shifted[on("A", days)] <- as.numeric(regime == "always")
  # No cross-fitting and no trimming, as in dtrlib. With one learner, SuperLearner's folds only cost time.
  set.seed(1)
  fit <- try(get(estimator)(
    natural, trt = on("A", days), outcome = on("Y", days), compete = on("D", days),
    baseline = "L3", time_vary = lapply(days, on, columns = c("L1", "L2")), shifted = shifted,
    mtp = FALSE, outcome_type = "survival", folds = 1, learners_outcome = "SL.glm", learners_trt = "SL.glm",
    control = lmtp_control(.trim = 1, .learners_outcome_folds = 2, .learners_trt_folds = 2)
  ), silent = TRUE)
  # Its targeting step fails in a period in which nobody follows the regime.
  if (inherits(fit, "try-error")) {
    message(estimator, ", ", regime, ", ", horizon, " periods: ", fit)
    return(data.frame(regime, estimator, horizon, estimate = NA, se = NA))
  }
  # lmtp reports the chance of no event.
  data.frame(regime, estimator, horizon, estimate = 1 - fit$estimate@x, se = fit$estimate@std_error)
}
cases <- expand.grid(
  regime = c("always", "never"), estimator = c("lmtp_tmle", "lmtp_sdr"), horizon = c(3, 7), stringsAsFactors = FALSE
)
write.csv(do.call(rbind, Map(risk, cases$regime, cases$estimator, cases$horizon)), args[2], row.names = FALSE)
