// The form's fields. Each has its path in the analysis, and says `when` it applies.
// Emptying one that `asksForParent` removes the object that holds it.

export const METHODS = {
  isni: "Sensitivity index (ISNI)",
  bounds: "Bounds on ISNI",
  nisni: "Nonlinear indices",
  profile: "Exact sensitivity curve",
  diggle_kenward: "Diggle-Kenward models",
  local_influence: "Local influence",
  mean_score: "Trial tipping point",
};
const MODELS = {
  lmm: "Linear mixed",
  marginal: "Marginal (MMRM)",
  glm: "Generalised linear",
  glmm: "Generalised linear mixed",
  tobit: "Tobit",
};
const NORMAL = ["lmm", "marginal"];
const MODELS_OF = { nisni: ["lmm", "glm"], diggle_kenward: NORMAL, local_influence: NORMAL, mean_score: ["glm"] };

const method = (...names) => (analysis) => names.includes(analysis.method);
const model = (...types) => (analysis) => types.includes(analysis.model?.type);
const selection = (analysis) => analysis.method !== "mean_score";
const dropout = method("diggle_kenward", "local_influence");
const column = (analysis, columns) => [["", "none"], ...columns.map(({ name }) => [name, name])];
const same = (...values) => () => values.map((value) => [value, value.replaceAll("_", " ")]);

// What is not a number stays text, for the service to accept or refuse by name.
const number = (text) => (Number.isFinite(Number(text)) ? Number(text) : text);
const split = (text, mark) => text.split(mark).map((part) => part.trim()).filter(Boolean);
const list = (mark, read, show = String) => ({
  read: (text) => split(text, mark).map(read),
  show: (values) => [values].flat().map(show).join(`${mark} `),
});
const NUMBER = { read: number, show: String };
const NUMBERS = list(",", number);
const PAIRS = {
  read: (text) => Object.fromEntries(split(text, ";").map((pair) => [pair.split("=")[0].trim(), pair.split("=").slice(1).join("=").trim()])),
  show: (pairs) => Object.entries(pairs).map((pair) => pair.join(" = ")).join("; "),
};
const SCHEDULE = {
  read: (text) => (["all", "as_given"].includes(text) ? text : NUMBERS.read(text)),
  show: (value) => (Array.isArray(value) ? NUMBERS.show(value) : value),
};

export const FIELDS = [
  { path: "method", label: "Method", choices: () => Object.entries(METHODS), required: true },
  {
    path: "model.type",
    label: "Model",
    choices: (analysis) => (MODELS_OF[analysis.method] ?? Object.keys(MODELS)).map((type) => [type, MODELS[type]]),
    required: true,
  },
  { path: "model.formula", label: "Formula", hint: "Such as score ~ week*arm" },
  {
    path: "model.family",
    label: "Family",
    choices: same("gaussian", "binomial", "poisson", "gamma", "inverse_gaussian"),
    when: model("glm", "glmm"),
  },
  { path: "model.random", label: "Random effects", hint: "Default: ~ 1", when: model("lmm", "glmm", "tobit") },
  {
    path: "model.correlation",
    label: "Correlation",
    choices: () => [["cs", "compound symmetry"], ["ar1", "AR(1)"], ["unstructured", "unstructured"]],
    when: model("marginal"),
  },
  { path: "model.heterogeneous", label: "A variance for each visit", flag: true, when: model("marginal") },
  { path: "model.censored_below", label: "Floor", hint: "Default: 0", as: NUMBER, when: model("tobit") },
  { path: "model.censored_above", label: "Ceiling", as: NUMBER, when: model("tobit") },
  { path: "panel.id", label: "Subject", choices: column, when: selection },
  { path: "panel.time", label: "Visit", choices: column, when: selection },
  { path: "panel.schedule", label: "Planned visits", hint: "If missed ones have no row: 0, 4, 8", as: SCHEDULE, when: selection },
  { path: "missingness.predictors", label: "Predictors of missingness", hint: "Such as ~ arm + last(score)", when: selection },
  { path: "nonignorability.by", label: "Nonignorability differs by", choices: column, when: method("isni", "bounds", "profile") },
  { path: "group", label: "Level to which γ1 applies", hint: "If it differs by a column", when: method("profile") },
  { path: "gamma", label: "Values of γ1", hint: "Default: 13 standardised values", as: NUMBERS, when: method("profile") },
  { path: "targets", label: "Terms of interest", hint: "Separated by semicolons; Check lists them", as: list(";", String), when: method("bounds", "profile") },
  {
    path: "covariates",
    label: "Incomplete covariates' models",
    hint: "Such as x ~ hour; z ~ x + hour",
    as: list(";", (formula) => ({ formula }), (each) => each?.formula),
    when: method("nisni"),
  },
  { path: "depends_on", label: "Missingness may depend on", choices: same("outcome", "outcome_and_covariates"), when: method("nisni") },
  { path: "form", label: "Form of the dropout model", choices: same("raw", "incremental"), when: dropout },
  { path: "cut_at_first_gap", label: "Cut each subject at its first gap", flag: true, when: dropout },
  { path: "bootstrap", when: method("diggle_kenward") },
  { path: "bootstrap.replicates", label: "Bootstrap replicates", hint: "Default: none", as: NUMBER, when: method("diggle_kenward"), asksForParent: true },
  { path: "simulations", label: "Simulations for the envelope", hint: "Default: none", as: NUMBER, when: method("local_influence") },
  { path: "arm", label: "Arm", choices: column, when: method("mean_score") },
  { path: "delta", label: "Deltas", hint: "Missing less observed, such as -2.5, 0, 2.5", as: NUMBERS, when: method("mean_score") },
  { path: "auxiliary", label: "Auxiliary predictors", hint: "Such as ~ site", when: method("mean_score") },
  { path: "cluster", label: "Cluster", choices: column, when: method("mean_score") },
  { path: "grid", when: method("mean_score") },
  { path: "grid.points", label: "Points a side of the tipping map", hint: "Default: no map", as: NUMBER, when: method("mean_score"), asksForParent: true },
  { path: "reference", label: "Reference levels", hint: "Such as arm = placebo", as: PAIRS },
  { path: "filter", label: "Only rows where", hint: "Such as week == 8" },
];
