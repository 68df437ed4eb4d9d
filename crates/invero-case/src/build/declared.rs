//! The fields of a PDE that the names of a case stand for.

use invero_fem::{Field, PdeBuilder, Space, VectorField};
use invero_formula::{Input, Names};

use super::geometry::Geometry;
use super::values::Value;
use super::vocabulary::{Scope, Symbol, Vocabulary};
use crate::error::Result;
use crate::schema::System;

pub struct Declared {
    /// One for each component of the system.
    pub states: Vec<Field>,
    /// One for each of the geometry's levels: the uniform source that makes its equation solvable.
    pub multipliers: Vec<Field>,
    pub fields: Vec<Field>,
    /// For each field that is known in places: the mask of the free cells, and the known values.
    masks: Vec<Option<[Field; 2]>>,
    columns: Vec<Field>,
    unknowns: Vec<Input>,
    /// None for a plain number.
    values: Vec<Option<Input>>,
}

impl Declared {
    /// Declares the state, which is the components and then the multipliers; the parameter, which is the fields and then
    /// the constants; and the values. `spaces` has one for each state, and the PDE is for these `experiments`.
    pub fn new(
        pde: &mut PdeBuilder,
        system: &System,
        spaces: &[Space],
        geometry: &Geometry,
        experiments: &[usize],
    ) -> Result<Self> {
        let vocabulary = &geometry.vocabulary;
        let number = Space::number(pde.mesh());
        let mut states = Vec::new();
        for (state, space) in system.states.iter().zip(spaces) {
            match state.is_vector {
                true => states.extend(pde.vector_state(space).components()),
                false => states.push(pde.state(space)),
            }
        }
        let multipliers = geometry.levels.iter().map(|_| pde.state(&number)).collect();
        let fields = geometry.fields.in_model.iter().map(|field| pde.parameter(&field.space)).collect();
        let mut unknowns = Vec::new();
        for unknown in vocabulary.unknowns.iter() {
            let entry = pde.parameter(&number);
            unknowns.push(if unknown.is_log { Input::Exp(entry) } else { Input::Value(entry) });
        }
        let value = |value: &Value| match *value {
            Value::Number(_) => None,
            // The auxiliary inputs count sigmas from the stated values.
            Value::Uncertain { nominal, sigma } => {
                Some(Input::Affine { field: pde.auxiliary(&number), scale: sigma, offset: nominal })
            }
            Value::Field(ref space, ref values) => Some(Input::Value(pde.known(space, values.as_slice()))),
        };
        let values = vocabulary.values.iter().map(value).collect();

        let mut masks = Vec::new();
        for field in &geometry.fields.in_model {
            let cells = field.fixed.as_ref().map(|_| Space::new(pde.mesh(), 0)).transpose()?;
            let known = field.fixed.as_ref().zip(cells);
            masks.push(
                known.map(|(own, cells)| [&own.is_free, &own.values].map(|values| pde.known(&cells, values))),
            );
        }
        // A number that is known to be the same in all experiments keeps their operator the same.
        let mut columns = Vec::new();
        for column in &vocabulary.experiments.columns {
            let own: Vec<f64> = experiments.iter().map(|&k| column.values[k]).collect();
            columns.push(match own.iter().all(|&value| value == own[0]) {
                true => pde.known(&number, &own[..1]),
                false => pde.signal(move |_, experiment| own[experiment]),
            });
        }
        Ok(Self { states, multipliers, fields, masks, columns, unknowns, values })
    }

    /// The field `m` of the ready-made forms, unless it is known in places.
    pub fn plain_m(&self, system: &System) -> Option<Field> {
        let k = system.fields.iter().position(|field| field.name == "m")?;
        self.masks[k].is_none().then_some(self.fields[k])
    }

    pub fn vector(&self, components: std::ops::Range<usize>) -> VectorField {
        VectorField::new(self.states[components].iter().copied())
    }

    pub fn names(&self, vocabulary: &Vocabulary, scope: Scope) -> Names<Input> {
        vocabulary.names(scope, |symbol| match symbol {
            Symbol::Coordinate(axis) => Input::Coordinate(axis),
            Symbol::Time => Input::Time,
            Symbol::State(k) => Input::Value(self.states[k]),
            Symbol::StateDerivative(k, axis) => Input::Derivative(self.states[k], axis),
            Symbol::StateRate(k) => Input::Rate(self.states[k]),
            Symbol::Normal(axis) => Input::Normal(axis),
            Symbol::Field(k) => match self.masks[k] {
                Some([mask, known]) => Input::Masked { field: self.fields[k], mask, known },
                None => Input::Value(self.fields[k]),
            },
            Symbol::Column(k) => Input::Value(self.columns[k]),
            Symbol::Unknown(k) => self.unknowns[k],
            Symbol::Value(k) => self.values[k].expect("a plain number is no symbol"),
        })
    }
}
