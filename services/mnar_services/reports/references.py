"""The papers that a methods paragraph may cite."""

DIGGLE_1994 = (
    "Diggle P, Kenward MG (1994). Informative dropout in longitudinal data analysis (with discussion). "
    "Applied Statistics 43, 49–93."
)
JANSEN_2006 = (
    "Jansen I, Hens N, Molenberghs G, Aerts M, Verbeke G, Kenward MG (2006). The nature of sensitivity in monotone "
    "missing not at random models. Computational Statistics & Data Analysis 50, 830–858."
)
WHITE_2018 = (
    "White IR, Carpenter J, Horton NJ (2018). A mean score method for sensitivity analysis to departures from the "
    "missing at random assumption in randomised trials. Statistica Sinica 28, 1985–2003."
)
XIE_2012 = (
    "Xie H, Qian Y (2012). Measuring the impact of nonignorability in panel data with non-monotone nonresponse. "
    "Journal of Applied Econometrics 27, 129–159."
)
XIE_2018 = (
    "Xie H, Gao W, Xing B, Heitjan DF, Hedeker D, Yuan C (2018). Measuring the impact of nonignorable missingness "
    "using the R package isni. Computer Methods and Programs in Biomedicine 164, 207–220."
)
YUAN_2020 = (
    "Yuan C, Hedeker D, Mermelstein R, Xie H (2020). A tractable method to account for high-dimensional "
    "nonignorable missing data in intensive longitudinal data. Statistics in Medicine 39, 2589–2605."
)
