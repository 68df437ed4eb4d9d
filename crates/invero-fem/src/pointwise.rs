//! Evaluates a form and its derivatives at the points of a batch, and finds out which exist.
//!
//! This is the only code that is compiled once per form.

use invero_solvers::simd::Lanes;
use invero_solvers::{Structure, dispatch};

use crate::fields::{FOREIGN, Fields, Source};
use crate::form::slot;
use crate::motion::{Motion, Setting};
use crate::scalar::{Dual, Presence, Wide};
use crate::stage::{Several, Stage};
use crate::{Error, FacetForm, Result, Scalar, SideTerms, Sides, WeakForm};

/// The most points that a form gets at once.
const MOST_POINTS: usize = 8;

type Trace = Dual<Dual<Presence>>;

// `Field::slot` tells a trace by its size.
const _: () = assert!(size_of::<Trace>() < size_of::<f64>());

/// One thread's memory for evaluating a form. Each stage is made when a pass first needs it.
pub(crate) struct Scratch<'a> {
    fields: &'a Fields,
    sparsity: &'a Sparsity,
    value: Option<Stage<Wide>>,
    first: Option<Stage<Dual<Wide>>>,
    second: Option<Stage<Dual<Dual<Wide>>>>,
}

impl<'a> Scratch<'a> {
    pub fn new(fields: &'a Fields, sparsity: &'a Sparsity) -> Self {
        Self { fields, sparsity, value: None, first: None, second: None }
    }
}

/// The `stage` for a form with this `sparsity`, which is made if there is none yet.
fn made<'a, S: Scalar>(
    stage: &'a mut Option<Stage<S>>,
    fields: &Fields,
    sparsity: &Sparsity,
) -> &'a mut Stage<S> {
    let Sparsity { reads, passes, setting } = sparsity;
    stage.get_or_insert_with(|| {
        Stage::new(fields, *setting, Motion::new(fields, *setting, reads, &passes[0].writes))
    })
}

/// One derivative of some of a form's terms.
#[derive(Clone, Debug)]
pub(crate) struct Pass {
    /// The slots to differentiate against: none, one or two.
    pub seeds: Vec<usize>,
    /// The slots of the terms that are wanted.
    pub writes: Vec<usize>,
    /// A bit for each [part](crate::Terms::wants_part) of the form that adds to them.
    pub parts: u32,
}

/// The values of the slots `reads` at each point of a batch, slot by slot.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub reads: &'a [usize],
    pub values: &'a [Lanes],
    pub points: usize,
}

/// A [`WeakForm`] or a [`FacetForm`] with its type erased.
pub(crate) trait Pointwise: Send + Sync {
    fn trace(&self, stage: &mut Stage<Trace>);

    /// Fills `out` with the wanted terms at each point, term by term.
    fn evaluate(&self, pass: &Pass, inputs: Inputs<'_>, scratch: &mut Scratch<'_>, out: &mut [Lanes]);
}

/// A number that can be seeded, and whose highest derivative can be read off.
trait Jet: Scalar {
    fn seeded(value: Lanes, slot: usize, seeds: &[usize]) -> Self;
    fn highest(self) -> Lanes;
}

impl Jet for Wide {
    #[inline(always)]
    fn seeded(value: Lanes, _: usize, _: &[usize]) -> Self {
        Self(value)
    }
    #[inline(always)]
    fn highest(self) -> Lanes {
        self.0
    }
}

impl<S: Jet> Jet for Dual<S> {
    #[inline(always)]
    fn seeded(value: Lanes, slot: usize, seeds: &[usize]) -> Self {
        Dual::seeded(S::seeded(value, slot, &seeds[1..]), slot == seeds[0])
    }
    #[inline(always)]
    fn highest(self) -> Lanes {
        self.slope.highest()
    }
}

/// Either kind of form.
trait Form: Send + Sync {
    const IS_TWO_SIDED: bool;
    const TAKES_SEVERAL_POINTS: bool = false;

    fn add<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>);

    /// Adds the terms of the first `count` of `several` points.
    fn add_several<S: Scalar>(&self, _several: &mut Several<S>, _count: usize) {}
}

impl<F: WeakForm> Form for F {
    const IS_TWO_SIDED: bool = false;
    const TAKES_SEVERAL_POINTS: bool = <F as WeakForm>::TAKES_SEVERAL_POINTS;

    #[inline(always)]
    fn add<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        self.terms(&at.near, &mut terms.near);
    }

    #[inline(always)]
    fn add_several<S: Scalar>(&self, Several { at, terms, room }: &mut Several<S>, count: usize) {
        self.terms_at_each(&at[..count], &mut terms[..count], room);
    }
}

/// A form on interior facets.
pub(crate) struct TwoSided<F>(pub F);

impl<F: FacetForm> Form for TwoSided<F> {
    const IS_TWO_SIDED: bool = true;

    #[inline(always)]
    fn add<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        self.0.terms(at, terms);
    }
}

fn run<S: Jet, F: Form>(form: &F, pass: &Pass, inputs: Inputs<'_>, stage: &mut Stage<S>, out: &mut [Lanes]) {
    // A displacement mixes the terms, so that all of them may be needed.
    if !F::IS_TWO_SIDED && stage.mover.is_none() {
        let is_wanted = &mut stage.terms.near.is_wanted;
        is_wanted.fill(false);
        pass.writes.iter().for_each(|&slot| is_wanted[slot] = true);
    }
    if F::TAKES_SEVERAL_POINTS && stage.mover.is_none() {
        return run_several(form, pass, inputs, stage, out);
    }
    stage.want_parts(pass.parts);
    dispatch!(|_| for q in 0..inputs.points {
        for (k, &slot) in inputs.reads.iter().enumerate() {
            stage.set(
                slot,
                S::seeded(inputs.values[k * inputs.points + q], slot, &pass.seeds),
                F::IS_TWO_SIDED,
            );
        }
        // Terms that are not wanted are left to pile up, since nothing reads them.
        for &slot in &pass.writes {
            *stage.term(slot, F::IS_TWO_SIDED) = S::from(0.0);
        }
        stage.push_forward();
        form.add(&stage.at, &mut stage.terms);
        stage.pull_back();
        for (k, &slot) in pass.writes.iter().enumerate() {
            out[k * inputs.points + q] = stage.term(slot, F::IS_TWO_SIDED).highest();
        }
    });
}

/// The same for a form that takes several points at once, on a mesh at rest.
fn run_several<S: Jet, F: Form>(
    form: &F,
    pass: &Pass,
    inputs: Inputs<'_>,
    stage: &mut Stage<S>,
    out: &mut [Lanes],
) {
    stage.prepare_several(inputs.points.min(MOST_POINTS), pass.parts);
    let several = &mut stage.several;
    dispatch!(|_| for first in (0..inputs.points).step_by(MOST_POINTS) {
        let count = MOST_POINTS.min(inputs.points - first);
        for (k, &slot) in inputs.reads.iter().enumerate() {
            let values = &inputs.values[k * inputs.points + first..][..count];
            for (at, &value) in several.at.iter_mut().zip(values) {
                at.slots[slot] = S::seeded(value, slot, &pass.seeds);
            }
        }
        for &slot in &pass.writes {
            for terms in &mut several.terms {
                terms.slots[slot] = S::from(0.0);
            }
        }
        form.add_several(several, count);
        for (k, &slot) in pass.writes.iter().enumerate() {
            for (out, terms) in out[k * inputs.points + first..][..count].iter_mut().zip(&several.terms) {
                *out = terms.slots[slot].highest();
            }
        }
    });
}

impl<F: Form> Pointwise for F {
    fn trace(&self, stage: &mut Stage<Trace>) {
        stage.push_forward();
        self.add(&stage.at, &mut stage.terms);
        stage.pull_back();
    }

    fn evaluate(&self, pass: &Pass, inputs: Inputs<'_>, scratch: &mut Scratch<'_>, out: &mut [Lanes]) {
        let Scratch { fields, sparsity, value, first, second } = scratch;
        match pass.seeds.len() {
            0 => run(self, pass, inputs, made(value, fields, sparsity), out),
            1 => run(self, pass, inputs, made(first, fields, sparsity), out),
            _ => run(self, pass, inputs, made(second, fields, sparsity), out),
        }
    }
}

/// Every value and derivative of a form that can be other than zero.
#[derive(Clone, Debug)]
pub(crate) struct Sparsity {
    /// The slots that it depends on.
    pub reads: Vec<usize>,
    /// The passes that give something, with seeds in ascending order. The first has no seeds.
    pub passes: Vec<Pass>,
    pub setting: Setting,
}

impl Sparsity {
    pub fn new(form: &dyn Pointwise, fields: &Fields, setting: Setting) -> Result<Self> {
        let is_two_sided = setting.is_two_sided;
        let count = fields.slot_count() + usize::from(is_two_sided) * (fields.slot_count() - slot::FIELDS);
        let all: Vec<usize> = (0..count).collect();
        let mut stage = Stage::<Trace>::new(fields, setting, Motion::new(fields, setting, &all, &all));
        stage.rolls().into_iter().for_each(|roll| roll.fields = fields.all().collect());
        form.trace(&mut stage);
        if stage.rolls().into_iter().any(|roll| *roll.has_met_stranger.get_mut()) {
            return Err(Error::Invalid(FOREIGN.into()));
        }
        let known_parts = stage.terms.near.known_parts | stage.terms.far.known_parts;
        let mut probe = |seeds: Vec<usize>, parts: u32| {
            stage.want_parts(parts);
            for slot in 0..count {
                let is = |k: usize| fields.is_live(slot) && seeds.get(k) == Some(&slot);
                let value = Dual::seeded(Dual::seeded(Presence(fields.is_live(slot)), is(0)), is(1));
                stage.set(slot, value, is_two_sided);
                *stage.term(slot, is_two_sided) = Trace::from(0.0);
            }
            form.trace(&mut stage);
            let present = |term: Trace| [term.value.value, term.value.slope, term.slope.slope][seeds.len()].0;
            let writes = (0..count)
                .filter(|&slot| fields.is_live(slot) && present(*stage.term(slot, is_two_sided)))
                .collect();
            Pass { seeds, writes, parts }
        };
        let mut passes = vec![probe(Vec::new(), u32::MAX)];
        for slot in 0..count {
            let mut pass = probe(vec![slot], u32::MAX);
            if !pass.writes.is_empty() {
                let bits = (0..u32::BITS).map(|part| 1 << part).filter(|bit| known_parts & bit != 0);
                pass.parts = bits.filter(|&bit| !probe(vec![slot], bit).writes.is_empty()).sum();
                passes.push(pass);
            }
        }
        let reads: Vec<usize> = passes[1..].iter().map(|pass| pass.seeds[0]).collect();
        for a in 0..reads.len() {
            for b in a..reads.len() {
                let pass = probe(vec![reads[a], reads[b]], passes[1 + a].parts & passes[1 + b].parts);
                passes.extend(Some(pass).filter(|pass| !pass.writes.is_empty()));
            }
        }
        let is_laplacian = |&slot: &usize| slot::is_laplacian(slot);
        if fields.displacement.is_some() && reads.iter().chain(&passes[0].writes).any(is_laplacian) {
            return Err(Error::Invalid("a form on a displaced mesh cannot use a Laplacian".into()));
        }
        match passes[0]
            .writes
            .iter()
            .find(|&&slot| fields.variable(slot) != Some(invero_solvers::Variable::State))
        {
            Some(_) => Err(Error::Invalid("a form adds terms for a field that is not a state field".into())),
            None => Ok(Self { reads, passes, setting }),
        }
    }

    /// Whether the form can change with the time or the experiment.
    pub fn reads_time_or_signal(&self, fields: &Fields) -> bool {
        self.reads.iter().any(|&read| read == slot::TIME || is_signal(fields, read))
    }

    /// Adds what this form contributes to the `structure` of a function.
    pub fn describe(&self, fields: &Fields, mut structure: Structure) -> Structure {
        for pass in &self.passes {
            for (k, &own) in pass.seeds.iter().enumerate() {
                let Some(variable) = fields.variable(own) else { continue };
                structure = match pass.seeds.get(1 - k).map(|&other| (other, fields.variable(other))) {
                    Some((_, Some(other))) => structure.coupling(variable, other),
                    Some((slot::TIME, _)) => structure.varying_in_time(variable),
                    Some((other, _)) if is_signal(fields, other) => {
                        structure.varying_in_time(variable).varying_by_experiment(variable)
                    }
                    _ => structure.depending_on(variable),
                };
            }
        }
        structure
    }
}

fn is_signal(fields: &Fields, slot: usize) -> bool {
    slot::split(slot).is_some_and(|(field, _)| matches!(fields[field].source, Source::Signal(_)))
}
