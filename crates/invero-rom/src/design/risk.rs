//! The objective over a rule: its mean, plus a multiple of its deviation.

use std::collections::BTreeMap;

use invero_optim::{Node, Outputs, Rule};
use invero_solvers::{Block, Vector};

use super::equations::Sample;

/// The samples at one design. A node whose solve failed has none.
pub(super) type Samples = BTreeMap<Node, Option<Sample>>;

pub(super) struct Risk<'a> {
    samples: &'a Samples,
    mean: f64,
    deviation: f64,
    aversion: f64,
}

fn solved<'a>(samples: &'a Samples, rule: &'a Rule) -> impl Iterator<Item = (&'a Sample, f64)> {
    rule.iter().filter_map(|(node, &weight)| Some((samples.get(node)?.as_ref()?, weight)))
}

impl<'a> Risk<'a> {
    pub fn new(samples: &'a Samples, rule: &Rule, aversion: f64) -> Self {
        let mean: f64 = solved(samples, rule).map(|(sample, weight)| weight * sample.values[0]).sum();
        let variance: f64 =
            solved(samples, rule).map(|(sample, weight)| weight * (sample.values[0] - mean).powi(2)).sum();
        Self { samples, mean, deviation: variance.max(0.0).sqrt(), aversion }
    }

    /// The derivative of the risk in the objective at a node, for each unit of the node's weight, less 1.
    fn leverage(&self, sample: &Sample) -> f64 {
        if self.deviation > 0.0 {
            self.aversion * (sample.values[0] - self.mean) / self.deviation
        } else {
            0.0
        }
    }

    /// What each output at a node adds to the result, to first order, for each unit of its weight.
    pub fn weights(&self, sample: &Sample, weights: &Vector) -> Vector {
        weights.map_with_location(
            |k, _, weight| if k == 0 { weight * (1.0 + self.leverage(sample)) } else { weight },
        )
    }

    /// To first order, what the nodes of `rule` add to the weighted sum of the outputs.
    pub fn value(&self, rule: &Rule, weights: &Vector) -> f64 {
        let spread =
            |sample: &Sample| 0.5 * weights[0] * self.leverage(sample) * (sample.values[0] - self.mean);
        solved(self.samples, rule)
            .map(|(sample, weight)| weight * (sample.values.dot(weights) + spread(sample)))
            .sum()
    }

    /// The same for its gradient.
    pub fn gradient(&self, rule: &Rule, weights: &Vector) -> Vector {
        let terms = solved(self.samples, rule)
            .map(|(sample, weight)| &sample.gradients * self.weights(sample, weights) * weight);
        terms.reduce(|sum, term| sum + term).unwrap_or_default()
    }

    /// The outputs, for the rule that this was made with.
    pub fn outputs(&self, rule: &Rule, count: usize) -> Outputs {
        let unit = |k: usize| Vector::from_fn(count, |j, _| f64::from(j == k));
        let value = |k: usize| {
            if k == 0 { self.mean + self.aversion * self.deviation } else { self.value(rule, &unit(k)) }
        };
        let gradients: Vec<_> = (0..count).map(|k| self.gradient(rule, &unit(k))).collect();
        Outputs::new(Vector::from_fn(count, |k, _| value(k)), Block::from_columns(&gradients))
    }
}
