//! Tests a [`Function`] against differences of its own values.

use std::fmt;

use crate::dense::as_vector;
use crate::{At, Error, Function, Operator, Result, Variable, Vector, random};

/// The changes that test the structure and the derivatives, as fractions of a variable's largest entry.
const LARGE: f64 = 0.1;
const SMALL: f64 = 1e-3;

/// A derivative may differ from its central difference by this fraction.
const TRUNCATION: f64 = 1e-4;

/// Differences below this fraction of the function's terms are rounding error.
const ROUNDING: f64 = 1e-11;

/// What is wrong with a [`Function`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Mistake {
    /// The value has the wrong length, is not finite, or changes from call to call.
    Value(String),
    /// The Jacobian for a variable has the wrong shape, or is not that of the value.
    Jacobian(Variable, String),
    /// The gradient for a variable is not the transposed Jacobian times the weights.
    Gradient(Variable, String),
    /// The second derivative for two variables has the wrong shape, or is not that of the value.
    Curvature([Variable; 2], String),
    /// The declared [`Structure`](crate::Structure) rules out a dependence that the value has.
    Structure(String),
}

impl fmt::Display for Mistake {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(problem) => write!(out, "the value {problem}"),
            Self::Jacobian(variable, problem) => write!(out, "the Jacobian for the {variable:?} {problem}"),
            Self::Gradient(variable, problem) => write!(out, "the gradient for the {variable:?} {problem}"),
            Self::Curvature([a, b], problem) => {
                write!(out, "the curvature for the {a:?} and the {b:?} {problem}")
            }
            Self::Structure(missing) => write!(out, "the declared structure lacks `{missing}`"),
        }
    }
}

/// A function near one point.
struct Probe<'a> {
    function: &'a dyn Function,
    at: At<'a>,
    /// Those that have entries here.
    variables: Vec<Variable>,
}

impl<'a> Probe<'a> {
    fn new(function: &'a dyn Function, at: &At<'a>) -> Self {
        let variables = Variable::ALL.iter().copied().filter(|&own| !at.get(own).is_empty()).collect();
        Self { function, at: *at, variables }
    }

    /// A random change of `variable`, whose entries are positive and up to `fraction` of its largest.
    fn change(&self, variable: Variable, fraction: f64, seed: u64) -> (Variable, Vector) {
        let values = self.at.get(variable);
        let largest = values.iter().fold(0.0, |most: f64, entry| most.max(entry.abs()));
        let size = fraction * if largest > 0.0 { largest } else { 1.0 };
        (variable, as_vector(random::uniform(values.len(), 0..1, 4 * seed + variable as u64)) * size)
    }

    /// The value at `at`, after adding each change times its factor.
    fn value(&self, at: At<'_>, changes: &[(f64, &(Variable, Vector))]) -> Result<Vector> {
        let mut moved: Vec<Vector> =
            Variable::ALL.iter().map(|&own| Vector::from_column_slice(at.get(own))).collect();
        for (factor, (variable, change)) in changes {
            moved[*variable as usize].axpy(*factor, change, 1.0);
        }
        let at =
            Variable::ALL.iter().zip(&moved).fold(at, |at, (&own, values)| at.with(own, values.as_slice()));
        let value = self.function.value(&at)?;
        Error::check_size("the function's value", self.function.outputs(), value.len()).map(|()| value)
    }

    /// The size of each output's terms, which may cancel in the value.
    fn term_sizes(&self) -> Result<Vector> {
        let here = self.value(self.at, &[])?;
        self.variables.iter().try_fold(here.abs(), |sizes, &variable| {
            let difference = self.value(self.at, &[(1.0, &self.change(variable, LARGE, 0))])? - &here;
            Ok(sizes + difference.abs() / LARGE)
        })
    }
}

/// Tests whether `function` keeps to its declared structure near `at`, with differences of its value alone.
///
/// A dependence on the time shows only if `at` has a time other than zero, and one on the experiment only if it has
/// another than the first. Rates are tested only if `at` has them.
///
/// # Errors
/// Those of the function.
pub fn check_structure(function: &dyn Function, at: &At<'_>) -> Result<Vec<Mistake>> {
    let probe = Probe::new(function, at);
    let structure = function.structure();
    let noise = 100.0 * ROUNDING * probe.term_sizes()?.norm();
    let mut missing = Vec::new();
    for (k, &a) in probe.variables.iter().enumerate() {
        let change = probe.change(a, LARGE, 1);
        let difference = |at: At<'_>, base: &[(f64, &(Variable, Vector))]| {
            Ok::<_, Error>(probe.value(at, &[base, &[(1.0, &change)]].concat())? - probe.value(at, base)?)
        };
        let here = difference(*at, &[])?;
        if !structure.depends_on(a) && here.norm() > noise {
            missing.push(format!("depending_on({a:?})"));
        }
        for &b in probe.variables[k..].iter().filter(|&&b| !structure.couples(a, b)) {
            if (difference(*at, &[(1.0, &probe.change(b, LARGE, 2))])? - &here).norm() > noise {
                missing.push(format!("coupling({a:?}, {b:?})"));
            }
        }
        if !structure.varies_in_time(a)
            && (difference(at.at_time(0.63 * at.time), &[])? - &here).norm() > noise
        {
            missing.push(format!("varying_in_time({a:?})"));
        }
        if !structure.varies_by_experiment(a)
            && (difference(at.in_experiment(0), &[])? - &here).norm() > noise
        {
            missing.push(format!("varying_by_experiment({a:?})"));
        }
    }
    Ok(missing.into_iter().map(Mistake::Structure).collect())
}

/// Tests the value, each Jacobian, gradient and curvature, and the [structure](check_structure) of `function` at `at`.
///
/// Each derivative is held against central differences of the value, so a mistake in one does not show in the others.
/// The function should be smooth near `at`, and no variable there should be all zero.
///
/// # Errors
/// Those of the function.
pub fn check_function(function: &dyn Function, at: &At<'_>) -> Result<Vec<Mistake>> {
    let value = function.value(at)?;
    if value.len() != function.outputs() {
        return Ok(vec![Mistake::Value(format!("has {} entries, not {}", value.len(), function.outputs()))]);
    } else if let Some(index) = value.iter().position(|entry| !entry.is_finite()) {
        return Ok(vec![Mistake::Value(format!("is {} in entry {index}", value[index]))]);
    }
    let probe = Probe::new(function, at);
    let sizes = probe.term_sizes()?;
    if (function.value(at)? - &value).norm() > ROUNDING * sizes.norm() {
        return Ok(vec![Mistake::Value("changes from call to call".into())]);
    }

    // The weights make all outputs count alike.
    let factors = as_vector(random::uniform(value.len(), 0..1, 99)).add_scalar(0.5);
    let weights = factors.zip_map(&sizes, |factor, size| if size > 0.0 { factor / size } else { factor });
    let noise = 1e-3 * ROUNDING * value.len() as f64;
    let mismatch = |found: f64, expected: f64, error: f64| {
        let size = found.abs().max(expected.abs());
        (!(error <= TRUNCATION * size + noise)).then(|| format!("is off by {:.1e} of its size", error / size))
    };
    let misshapen = |found: (usize, usize), expected: (usize, usize)| {
        (found != expected)
            .then(|| format!("is {} by {}, not {} by {}", found.0, found.1, expected.0, expected.1))
    };

    let structure = function.structure();
    let mut mistakes = check_structure(function, at)?;
    for &a in probe.variables.iter().filter(|&&a| structure.depends_on(a)) {
        let first = probe.change(a, SMALL, 3);
        let jacobian = function.jacobian(at, a)?;
        if let Some(problem) = misshapen(jacobian.shape(), (value.len(), first.1.len())) {
            mistakes.push(Mistake::Jacobian(a, problem));
        } else {
            let found = jacobian.apply_to(&first.1)?.component_mul(&weights);
            let difference = probe.value(*at, &[(1.0, &first)])? - probe.value(*at, &[(-1.0, &first)])?;
            let expected = difference.component_mul(&weights) / 2.0;
            let problem = mismatch(found.norm(), expected.norm(), (&found - &expected).norm());
            mistakes.extend(problem.map(|problem| Mistake::Jacobian(a, problem)));

            let gradient = function.gradient(at, weights.as_slice(), a)?;
            let problem = misshapen(gradient.shape(), first.1.shape())
                .or_else(|| mismatch(found.abs().sum(), 0.0, (gradient.dot(&first.1) - found.sum()).abs()));
            mistakes.extend(problem.map(|problem| Mistake::Gradient(a, problem)));
        }

        for &b in probe.variables.iter().filter(|&&b| structure.couples(a, b)) {
            let second = probe.change(b, SMALL, 4);
            let curvature = function.curvature(at, weights.as_slice(), a, b)?;
            let mut problem = misshapen(curvature.shape(), (first.1.len(), second.1.len()));
            if problem.is_none() {
                let mut expected = Vector::zeros(value.len());
                for [one, other] in [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]] {
                    expected += probe.value(*at, &[(one, &first), (other, &second)])? * (one * other / 4.0);
                }
                expected.component_mul_assign(&weights);
                let found = first.1.dot(&curvature.apply_to(&second.1)?);
                problem = mismatch(found, expected.abs().sum(), (found - expected.sum()).abs());
            }
            mistakes.extend(problem.map(|problem| Mistake::Curvature([a, b], problem)));
        }
    }
    Ok(mistakes)
}
