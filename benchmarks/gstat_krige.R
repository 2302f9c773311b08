# Rscript gstat_krige.R SAMPLES TARGETS OUT PARTIAL_SILL RANGE NUGGET NEIGHBOURS
# Prints the seconds that kriging took, without reading or writing.
suppressMessages(library(gstat))
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[4:7])
samples <- read.csv(arguments[1])
targets <- read.csv(arguments[2])
model <- vgm(numbers[1], "Exp", numbers[2], numbers[3])
time <- system.time(
  result <- krige(z ~ 1, ~ x + y, samples, targets, model, nmax = numbers[4], debug.level = 0)
)
writeBin(c(result$var1.pred, result$var1.var), arguments[3])
cat(time[["elapsed"]])
