//! The fields of a model, and where their coefficients come from.

use std::borrow::Cow;
use std::ops::{Index, Range};
use std::sync::Arc;

use invero_mesh::Mesh;
use invero_solvers::{At, Result, Variable};

use crate::form::slot;
use crate::{Field, Space, VectorField, sizes};

pub(crate) const FOREIGN: &str = "a field of another PdeBuilder is used; each model declares its own";

#[derive(Clone)]
pub(crate) enum Source {
    /// A run of a variable, from this offset.
    Variable(Variable, usize),
    Known(Arc<[f64]>),
    /// One number, from the time and the experiment.
    Signal(Arc<dyn Fn(f64, usize) -> f64 + Send + Sync>),
}

#[derive(Clone)]
pub(crate) struct Component {
    pub space: Space,
    pub source: Source,
}

#[derive(Clone)]
pub(crate) struct Fields {
    pub mesh: Mesh,
    components: Vec<Component>,
    /// The field by which the mesh is displaced, if it is.
    pub displacement: Option<VectorField>,
    /// How the mesh moves in time, if it does.
    pub kinematics: Option<Kinematics>,
}

/// The fields by which a rate at a moving point of the mesh becomes one at a fixed place: `∂u/∂t = ω u̇ − w·∇u`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kinematics {
    /// The mesh's velocity `w`.
    pub velocity: VectorField,
    /// The units `ω` of the timeline that pass in one unit of the physical time.
    pub frequency: Field,
}

/// The numbers after the last field's stand for the same fields in the far cell of an interior facet.
impl Index<usize> for Fields {
    type Output = Component;
    #[inline]
    fn index(&self, field: usize) -> &Component {
        &self.components[field - self.side(field) * self.components.len()]
    }
}

impl Fields {
    pub fn new(mesh: &Mesh) -> Self {
        Self { mesh: mesh.clone(), components: Vec::new(), displacement: None, kinematics: None }
    }

    pub fn len(&self) -> usize {
        self.components.len()
    }

    /// 0 for a field of the near cell, and 1 for one of the far cell.
    #[inline]
    pub fn side(&self, field: usize) -> usize {
        usize::from(field >= self.components.len())
    }

    /// The side that a slot belongs to, and its place in that side's point.
    pub fn side_and_slot(&self, slot: usize) -> (usize, usize) {
        slot.checked_sub(self.slot_count()).map_or((0, slot), |beyond| (1, slot::FIELDS + beyond))
    }

    pub fn push(&mut self, space: &Space, source: Source) -> Field {
        self.components.push(Component { space: space.clone(), source });
        Field(self.components.len() - 1, self.owner(self.components.len() - 1))
    }

    pub fn replace_source(&mut self, field: usize, source: Source) {
        self.components[field].source = source;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Component> {
        self.components.iter()
    }

    /// The size of each field of `variable`.
    pub fn parts(&self, variable: Variable) -> impl Iterator<Item = usize> + '_ {
        let own = self
            .iter()
            .filter(move |field| matches!(field.source, Source::Variable(own, _) if own == variable));
        own.map(|field| field.space.size())
    }

    pub fn size(&self, variable: Variable) -> usize {
        self.parts(if variable == Variable::Rate { Variable::State } else { variable }).sum()
    }

    /// Every field, as the model's forms know it.
    pub fn all(&self) -> impl Iterator<Item = Field> + '_ {
        (0..self.components.len()).map(|field| Field(field, self.owner(field)))
    }

    /// Refuses a field that another builder has made.
    pub fn check_own(&self, field: Field) -> crate::Result<()> {
        if self.all().nth(field.0) == Some(field) {
            Ok(())
        } else {
            Err(crate::Error::Invalid(FOREIGN.into()))
        }
    }

    /// The field's coefficients within its variable, or within its own values if it is known.
    pub fn range(&self, field: usize) -> Range<usize> {
        let start = if let Source::Variable(_, offset) = self[field].source { offset } else { 0 };
        start..start + self[field].space.size()
    }

    /// The variable that holds the field's coefficients.
    pub fn owner(&self, field: usize) -> Option<Variable> {
        if let Source::Variable(variable, _) = self[field].source { Some(variable) } else { None }
    }

    pub fn first_state(&self) -> Field {
        self.all().find(|field| field.1 == Some(Variable::State)).unwrap_or(Field(0, None))
    }

    /// The rows of a field that must be a state field.
    pub fn state_range(&self, field: Field) -> crate::Result<Range<usize>> {
        self.check_own(field)?;
        if self.owner(field.0) != Some(Variable::State) {
            return Err(crate::Error::Invalid(
                "only a state field can have boundary or initial values".into(),
            ));
        }
        Ok(self.range(field.0))
    }

    /// The variable and offset of a field that must be a parameter or an auxiliary field.
    pub fn input(&self, field: Field) -> crate::Result<(Variable, usize)> {
        self.check_own(field)?;
        match self[field.0].source {
            Source::Variable(variable, offset) if variable != Variable::State => Ok((variable, offset)),
            _ => Err(crate::Error::Invalid(
                "only a parameter or auxiliary field can set boundary or initial values".into(),
            )),
        }
    }

    pub fn slot_count(&self) -> usize {
        slot::FIELDS + slot::PER_FIELD * self.components.len()
    }

    /// The variable that a slot is a linear function of.
    pub fn variable(&self, slot: usize) -> Option<Variable> {
        let (field, quantity) = slot::split(slot)?;
        self.owner(field).map(|variable| if quantity == slot::RATE { Variable::Rate } else { variable })
    }

    /// Whether a slot can be other than zero.
    pub fn is_live(&self, slot: usize) -> bool {
        let Some((field, quantity)) = slot::split(slot) else {
            return !(slot::NORMAL + self.mesh.dimension()..slot::TIME).contains(&slot);
        };
        let degree = self[field].space.degree();
        match quantity {
            slot::VALUE => true,
            slot::RATE => self.owner(field) == Some(Variable::State),
            slot::LAPLACIAN => degree > usize::from(self.mesh.shape().is_simplex()),
            _ => degree > 0 && quantity - slot::GRADIENT < self.mesh.dimension(),
        }
    }

    pub fn check(&self, at: &At<'_>) -> Result<()> {
        sizes::check_point(at, |variable| self.size(variable))
    }

    pub fn check_inputs(&self, at: &At<'_>) -> Result<()> {
        sizes::check_inputs(at, |variable| self.size(variable))
    }

    /// The coefficients that a quantity of a field is made from. An absent rate has none.
    pub fn coefficients<'a>(&'a self, field: usize, quantity: usize, at: &At<'a>) -> Cow<'a, [f64]> {
        match &self[field].source {
            Source::Variable(..) if quantity == slot::RATE => {
                at.rate.get(self.range(field)).unwrap_or_default().into()
            }
            Source::Variable(variable, _) => at.get(*variable)[self.range(field)].into(),
            Source::Known(values) => values[..].into(),
            Source::Signal(value) => vec![value(at.time, at.experiment)].into(),
        }
    }
}
