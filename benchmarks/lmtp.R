# The risk at the horizon under "start when lab > 0.5" (`plain` in reference/ltmle), by lmtp's TMLE.
#
#   Rscript lmtp.R COHORT.csv HORIZON OUT.csv
#
# It is the only regime there that lmtp can state: the others leave some starts to usual care.
suppressMessages(library(lmtp))

args <- commandArgs(trailingOnly = TRUE)
long <- read.csv(args[1])
days <- seq_len(as.integer(args[2])) - 1
varying <- c("lab", "sofa", "pot")
on <- function(columns, day) paste(columns, day, sep = "_")

start <- proc.time()[["elapsed"]]
natural <- reshape(long[long$day %in% days, ], direction = "wide", idvar = c("id", "age"), timevar = "day", sep = "_")
# lmtp wants events carried forward, and treatment that has started stays started.
for (day in days[-1]) for (column in c("A", "died", "out"))
  natural[[on(column, day)]] <- pmax(natural[[on(column, day - 1)]], natural[[on(column, day)]], na.rm = TRUE)

shifted <- natural
for (day in days) {
  before <- if (day > 0) natural[[on("A", day - 1)]] else 0
  shifted[[on("A", day)]] <- pmax(before, natural[[on("lab", day)]] > 0.5, na.rm = TRUE)
}

# No cross-fitting and no trimming, as in dtrlib. With one learner, SuperLearner's folds only cost time.
set.seed(1)
fit <- lmtp_tmle(
  natural, trt = on("A", days), outcome = on("died", days), compete = on("out", days),
  baseline = "age", time_vary = lapply(days, on, columns = varying), shifted = shifted,
  mtp = FALSE, outcome_type = "survival", folds = 1,
  control = lmtp_control(.trim = 1, .learners_outcome_folds = 2, .learners_trt_folds = 2)
)
seconds <- proc.time()[["elapsed"]] - start

# lmtp reports the chance of no event.
write.csv(data.frame(estimate = 1 - fit$estimate@x, se = fit$estimate@std_error, seconds), args[3], row.names = FALSE)
