//! The keys of a case file. `docs/case-file.md` describes them.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::analyses::{McmcKeys, PlacementKeys, PredictionKeys, RegularizationKeys};
use crate::formula::Formula;

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    #[serde(default = "number::<1>")]
    pub format_version: usize,
    pub mesh: MeshKeys,
    #[serde(default)]
    pub values: BTreeMap<String, NamedValue>,
    pub model: ModelKeys,
    pub time: Option<TimeKeys>,
    pub observations: ObservationKeys,
    pub prior: Option<PriorKeys>,
    pub identification: Option<IdentificationKeys>,
    pub regularization: Option<RegularizationKeys>,
    #[serde(default)]
    pub map: MapKeys,
    #[serde(default)]
    pub posterior: PosteriorKeys,
    #[serde(default)]
    pub solver: SolverKeys,
    #[serde(default)]
    pub sensitivity: SensitivityKeys,
    pub prediction: Option<PredictionKeys>,
    pub placement: Option<PlacementKeys>,
    pub mcmc: Option<McmcKeys>,
    /// What the paths are relative to.
    #[serde(skip)]
    pub folder: PathBuf,
    /// What the report calls the case.
    #[serde(skip)]
    pub name: String,
}

fn number<const N: usize>() -> usize {
    N
}

/// Declares an enum that a case file spells in lower case with hyphens. The first variant is its default.
macro_rules! choice {
    ($name:ident: $first:ident $(, $rest:ident)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, clap::ValueEnum)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name {
            #[default]
            $first,
            $($rest),*
        }
    };
}
pub(crate) use choice;

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct MeshKeys {
    pub file: Option<PathBuf>,
    pub r#box: Option<BoxKeys>,
    #[serde(default)]
    pub refine: usize,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BoxKeys {
    pub cells: Vec<usize>,
    pub lower: Option<Vec<f64>>,
    pub upper: Option<Vec<f64>>,
    pub shape: Option<CellShape>,
}

choice!(CellShape: Interval, Triangle, Quadrilateral, Tetrahedron, Hexahedron);

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ValueKeys {
    pub value: Option<f64>,
    pub sigma: Option<f64>,
    pub regions: Option<BTreeMap<String, f64>>,
    pub default: Option<f64>,
    pub file: Option<PathBuf>,
    pub column: Option<String>,
}

/// An entry of `[values]`: a table, or a number that stands for its `value`.
#[derive(Debug, Serialize)]
pub struct NamedValue(pub ValueKeys);

impl<'de> Deserialize<'de> for NamedValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = ValueKeys;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, or a table with `regions` or `file`")
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<ValueKeys, E> {
                Ok(ValueKeys { value: Some(number), ..ValueKeys::default() })
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<ValueKeys, E> {
                self.visit_f64(number as f64)
            }
            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<ValueKeys, A::Error> {
                ValueKeys::deserialize(de::value::MapAccessDeserializer::new(map))
            }
        }
        deserializer.deserialize_any(Either).map(Self)
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ModelKeys {
    pub kind: ModelKind,
    #[serde(default = "number::<2>")]
    pub state_degree: usize,
    #[serde(default = "number::<1>")]
    pub parameter_degree: usize,
    pub quadrature_degree: Option<usize>,
    pub flux: Option<Vec<Formula>>,
    pub diffusivity: Option<Formula>,
    pub velocity: Option<Vec<Formula>>,
    pub velocity_file: Option<PathBuf>,
    pub stabilization: Option<Stabilization>,
    pub source: Option<Formula>,
    pub initial: Option<Formula>,
    #[serde(default)]
    pub dirichlet: Vec<BoundaryKeys>,
    #[serde(default)]
    pub neumann: Vec<BoundaryKeys>,
}

choice!(ModelKind: Diffusion, Transport, Formula, ReactionCoefficient, DiffusionCoefficient);
choice!(Stabilization: None, Gls);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct TimeKeys {
    #[serde(default)]
    pub scheme: SchemeKind,
    pub step: f64,
    pub end: f64,
    #[serde(default)]
    pub periodic: bool,
    pub memory_mb: Option<usize>,
    pub stored_states: Option<usize>,
}

choice!(SchemeKind: Dirk2, ImplicitEuler, CrankNicolson, Dirk3);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BoundaryKeys {
    pub boundary: String,
    pub value: Formula,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ObservationKeys {
    #[serde(default)]
    pub kind: ObservationKind,
    pub file: PathBuf,
    pub sigma: Option<f64>,
    pub covariance: Option<PathBuf>,
    #[serde(default)]
    pub noise: NoiseKind,
    pub huber: Option<f64>,
    pub region: Option<String>,
    pub boundary: Option<String>,
}

choice!(ObservationKind: Points, Domain, Boundary);
choice!(NoiseKind: Additive, Multiplicative);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct PriorKeys {
    #[serde(default)]
    pub kind: PriorKind,
    pub gamma: Option<Formula>,
    pub delta: Option<Formula>,
    pub variance: Option<f64>,
    pub correlation_length: Option<f64>,
    pub anisotropy: Option<Vec<Vec<Formula>>>,
    pub robin: Option<bool>,
    pub mean: Option<Formula>,
}

choice!(PriorKind: Bilaplacian, Laplacian);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct IdentificationKeys {
    #[serde(default)]
    pub method: IdentificationMethod,
    pub start: Formula,
    pub noise_level: Option<f64>,
    pub tau: Option<f64>,
    pub norm: Option<NormKind>,
    pub length: Option<f64>,
    pub lower_bound: Option<f64>,
    pub alpha: Option<f64>,
    pub max_iterations: Option<usize>,
}

choice!(IdentificationMethod: Full, Parameter, ParameterState);
choice!(NormKind: L2, H1);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct MapKeys {
    pub method: Method,
    pub rel_tolerance: f64,
    pub abs_tolerance: f64,
    pub max_iterations: Option<usize>,
    pub gauss_newton_iterations: usize,
}

impl Default for MapKeys {
    fn default() -> Self {
        let newton = invero::optim::NewtonCg::default();
        Self {
            method: Method::default(),
            rel_tolerance: newton.tolerances.relative,
            abs_tolerance: newton.tolerances.absolute,
            max_iterations: None,
            gauss_newton_iterations: newton.gauss_newton_iterations,
        }
    }
}

choice!(Method: NewtonCg, TrustRegion, Lbfgs);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct PosteriorKeys {
    pub hessian: HessianKind,
    pub rank: usize,
    pub threshold: Option<f64>,
    pub oversampling: usize,
    pub passes: usize,
    pub variance: VarianceKind,
    pub variance_probes: usize,
    pub samples: usize,
    pub seed: u64,
}

impl Default for PosteriorKeys {
    fn default() -> Self {
        Self {
            hessian: HessianKind::default(),
            rank: 50,
            threshold: None,
            oversampling: 20,
            passes: 2,
            variance: VarianceKind::default(),
            variance_probes: 200,
            samples: 10,
            seed: 1,
        }
    }
}

choice!(HessianKind: GaussNewton, Full);
choice!(VarianceKind: Automatic, Exact, Sampled, Randomized, Stochastic);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct SolverKeys {
    pub kind: SolverKind,
    pub method: KrylovKind,
    pub preconditioner: PreconditionerKind,
    pub tolerance: Option<f64>,
    pub max_iterations: usize,
    pub memory_mb: Option<usize>,
}

impl Default for SolverKeys {
    fn default() -> Self {
        let (kind, method, preconditioner) = Default::default();
        Self { kind, method, preconditioner, tolerance: None, max_iterations: 1000, memory_mb: None }
    }
}

choice!(SolverKind: Automatic, Direct, Iterative, Mumps, Hypre);

impl SolverKind {
    /// Whether the ranks make every solve together, rather than each its own.
    pub fn is_divided(self) -> bool {
        matches!(self, Self::Mumps | Self::Hypre)
    }
}

choice!(KrylovKind: Automatic, Cg, Minres, Gmres, Bicgstab);
choice!(PreconditionerKind: Multigrid, GeometricMultigrid, Jacobi, GaussSeidel, Chebyshev, IncompleteCholesky, Ilu);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct SensitivityKeys {
    pub samples: usize,
    pub seed: u64,
}

impl Default for SensitivityKeys {
    fn default() -> Self {
        Self { samples: 20, seed: 1 }
    }
}
