//! The one form that every kind of model is brought to: states with their equations, and unknown fields.
//!
//! Each component of a state obeys `storage · u̇ − ∇·flux = source`. Named formulas are written out, and each formula
//! keeps the key that it came from, for errors to blame.

use std::ops::Range;

use super::fields::PriorKeys;
use super::model::SourceKeys;
use super::typed::Typed;

/// A formula with its key.
#[derive(Clone, Debug)]
pub struct Keyed {
    pub key: String,
    pub formula: Typed,
}

/// A scalar or a vector that the model is solved for.
#[derive(Debug)]
pub struct State {
    pub name: String,
    /// That of its table.
    pub key: String,
    pub degree: usize,
    pub degree_key: String,
    pub is_vector: bool,
    /// Its place among the components of the system.
    pub components: Range<usize>,
    /// The boundaries that a vector runs along.
    pub slip: Vec<String>,
}

/// A scalar state, or one component of a vector, with its equation.
#[derive(Debug, Default)]
pub struct Component {
    pub name: String,
    pub state: usize,
    pub storage: Option<Keyed>,
    pub flux: Vec<Keyed>,
    pub source: Option<Keyed>,
    pub initial: Option<Keyed>,
    pub dirichlet: Vec<Condition>,
    pub neumann: Vec<Condition>,
    pub level: Option<Level>,
}

#[derive(Debug)]
pub struct Condition {
    pub key: String,
    pub boundary: String,
    pub value: Keyed,
}

/// What fixes a component that its equation determines only up to a constant.
#[derive(Clone, Debug)]
pub struct Level {
    pub key: String,
    /// The point at which it has the value. With none, that is its mean.
    pub at: Option<Vec<f64>>,
    pub value: Keyed,
}

/// A point source in the equation of one component.
#[derive(Debug)]
pub struct Well {
    pub key: String,
    pub component: usize,
    pub rate: Option<Keyed>,
    pub keys: SourceKeys,
}

/// Where a field lives.
#[derive(Debug)]
pub enum Support {
    Mesh,
    /// With its value elsewhere.
    Region(String, Keyed),
    Boundary(String),
}

/// An unknown field.
#[derive(Debug)]
pub struct Field {
    pub name: String,
    /// That of its table, which for `m` is `model`.
    pub key: String,
    pub degree: usize,
    pub degree_key: String,
    pub support: Support,
    /// The regions in which it is known.
    pub fixed: Vec<(String, Keyed)>,
    pub prior: Option<PriorKeys>,
    pub prior_key: String,
    /// With no prior: where it starts, its bounds, and the size by which its penalty measures it.
    pub start: Option<Keyed>,
    pub bounds: [Option<Keyed>; 2],
    pub scale: f64,
}

#[derive(Debug, Default)]
pub struct System {
    pub dimension: usize,
    pub states: Vec<State>,
    pub components: Vec<Component>,
    pub wells: Vec<Well>,
    /// The formulas of a ready-made kind, which its equations are made from.
    pub coefficients: Vec<Keyed>,
    /// The named formulas: those of the case, and then those of its kind.
    pub definitions: Vec<(String, Keyed)>,
    pub fields: Vec<Field>,
}

impl Component {
    /// The formulas that are integrated over the cells.
    pub fn in_cells(&self) -> impl Iterator<Item = &Keyed> {
        self.storage.iter().chain(&self.source).chain(&self.flux)
    }

    /// Whether its equation has no time derivative of its own, even in a case with `[time]`.
    pub fn is_algebraic(&self) -> bool {
        self.storage.as_ref().is_some_and(|own| own.formula.number() == Some(0.0))
    }
}

impl System {
    /// The rates of the point sources.
    pub fn rates(&self) -> impl Iterator<Item = &Keyed> {
        self.wells.iter().filter_map(|well| well.rate.as_ref())
    }

    /// The formulas of the equations and of their conditions.
    pub fn formulas(&self) -> Vec<&Keyed> {
        let mut formulas: Vec<&Keyed> = self.coefficients.iter().collect();
        for component in &self.components {
            formulas.extend(component.in_cells());
            formulas.extend(component.dirichlet.iter().chain(&component.neumann).map(|own| &own.value));
            formulas.extend(component.level.as_ref().map(|level| &level.value));
        }
        formulas.extend(self.rates());
        formulas
    }

    /// The formulas of the initial state.
    pub fn initials(&self) -> impl Iterator<Item = &Keyed> {
        self.components.iter().filter_map(|component| component.initial.as_ref())
    }

    /// Whether a formula has a state or a derivative of one.
    pub fn has_state(&self, formula: &Typed) -> bool {
        let is_in = |own: &Component| {
            ["", "_x", "_y", "_z", "_r", "_t"]
                .iter()
                .any(|suffix| formula.mentions(&format!("{}{suffix}", own.name)))
        };
        self.components.iter().any(is_in)
    }

    /// The names of what a sensor can read.
    pub fn readable(&self) -> impl Iterator<Item = &str> {
        let components = self.components.iter().map(|own| own.name.as_str());
        let fields = self.fields.iter().map(|own| own.name.as_str());
        components.chain(self.definitions.iter().map(|own| own.0.as_str())).chain(fields)
    }

    /// The formula of one of those.
    pub fn reading(&self, name: &str) -> Typed {
        let definition = self.definitions.iter().find(|own| own.0 == name);
        definition.map_or_else(|| Typed::new(name), |own| own.1.formula.clone())
    }
}
