# Rscript gstat_krige_st.R SAMPLES TARGETS OUT
# Both have the columns station, x, y and date; a target is denied the samples of its station.
# Prints the seconds that kriging took, without reading, writing or setting up.
suppressMessages({library(gstat); library(spacetime); library(sp)})
arguments <- commandArgs(trailingOnly = TRUE)
samples <- read.csv(arguments[1])
targets <- read.csv(arguments[2])
model <- vgmST("sumMetric", space = vgm(16.4, "Sph", 67, 0), time = vgm(9.3, "Exp", 0.9, 0),
               joint = vgm(91.5, "Sph", 999, 7.3), stAni = 185)
attr(model, "temporal unit") <- "days"
located <- function(table) {
  STIDF(SpatialPoints(table[c("x", "y")]), as.POSIXct(table$date, tz = "UTC"), table,
        endTime = as.POSIXct(table$date, tz = "UTC"))
}
seconds <- 0
targets$prediction <- NA
for (station in unique(targets$station)) {
  known <- located(samples[samples$station != station, ])
  rows <- which(targets$station == station)
  wanted <- located(targets[rows, ])
  seconds <- seconds + system.time(
    found <- krigeST(pm10 ~ 1, known, wanted, model, nmax = 50, stAni = 185 / 86400,
                     computeVar = TRUE, progress = FALSE)
  )[["elapsed"]]
  targets$prediction[rows] <- found$var1.pred
}
write.csv(targets, arguments[3], row.names = FALSE)
cat(seconds)
