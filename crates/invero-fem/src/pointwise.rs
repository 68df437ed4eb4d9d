//! Evaluates a form and its derivatives at the points of a batch, and finds out which exist.
//!
//! This is the only code that is compiled once per form.

use invero_solvers::simd::Lanes;
use invero_solvers::{Structure, dispatch};

use crate::fields::{FOREIGN, Fields, Source};
use crate::form::{Roll, slot};
use crate::motion::{Motion, Mover, Setting};
use crate::scalar::{Dual, Presence, Wide};
use crate::{Error, FacetForm, Point, Result, Scalar, SideTerms, Sides, Terms, WeakForm};

type Trace = Dual<Dual<Presence>>;

// `Field::slot` tells a trace by its size.
const _: () = assert!(size_of::<Trace>() < size_of::<f64>());

/// A point and its terms in one kind of number. The far side is empty unless the form is on interior facets.
pub(crate) struct Stage<S> {
    at: Sides<S>,
    terms: SideTerms<S>,
    mover: Option<Box<dyn Mover<S>>>,
}

impl<S: Scalar> Stage<S> {
    fn new(fields: &Fields, setting: Setting, motion: Option<Motion>) -> Self {
        let near = fields.slot_count();
        let far = if setting.is_two_sided { near } else { 0 };
        let zeros = |count: usize| vec![S::from(0.0); count];
        // A value or a length that no term depends on is never loaded. It is 1, so that `0 · (a / b)` is zero and not NaN.
        let idle = |slot: usize| {
            let is_value = slot::split(slot).is_some_and(|own| own.1 == slot::VALUE);
            S::from(f64::from(is_value || [slot::SIZE, slot::DEPTH].contains(&slot)))
        };
        let point = |count: usize| Point {
            slots: (0..count).map(idle).collect(),
            roll: Roll::default(),
            difference_steps: None,
            mesh_velocity: fields.kinematics.map(|own| own.velocity),
        };
        let terms =
            |count: usize| Terms { slots: zeros(count), is_wanted: vec![true; count], roll: Roll::default() };
        Self {
            at: Sides { near: point(near), far: point(far) },
            terms: SideTerms { near: terms(near), far: terms(far) },
            mover: motion.map(Motion::into_mover),
        }
    }

    #[inline(always)]
    fn push_forward(&mut self) {
        if let Some(mover) = &mut self.mover {
            mover.push_forward(&mut self.at, &mut self.terms);
        }
    }

    #[inline(always)]
    fn pull_back(&mut self) {
        if let Some(mover) = &self.mover {
            mover.pull_back(&mut self.terms);
        }
    }

    /// Sets a slot on the side that has it. Both sides have the position, the normal and the time.
    #[inline(always)]
    fn set(&mut self, slot: usize, value: S, is_two_sided: bool) {
        let Sides { near, far } = &mut self.at;
        if !is_two_sided {
            near.slots[slot] = value;
            return;
        }
        match slot.checked_sub(near.slots.len()) {
            Some(beyond) => far.slots[slot::FIELDS + beyond] = value,
            None => near.slots[slot] = value,
        }
        match slot {
            ..slot::NORMAL | slot::TIME => far.slots[slot] = value,
            slot::NORMAL..slot::TIME => far.slots[slot] = -value,
            slot::FAR_SIZE => far.slots[slot::SIZE] = value,
            slot::FAR_DEPTH => far.slots[slot::DEPTH] = value,
            _ => {}
        }
    }

    /// The term in a slot, on the side that has it.
    #[inline(always)]
    fn term(&mut self, slot: usize, is_two_sided: bool) -> &mut S {
        let SideTerms { near, far } = &mut self.terms;
        match slot.checked_sub(near.slots.len()) {
            Some(beyond) if is_two_sided => &mut far.slots[slot::FIELDS + beyond],
            _ => &mut near.slots[slot],
        }
    }

    fn rolls(&mut self) -> [&mut Roll; 4] {
        [&mut self.at.near.roll, &mut self.at.far.roll, &mut self.terms.near.roll, &mut self.terms.far.roll]
    }
}

/// One thread's memory for evaluating a form.
pub(crate) struct Scratch {
    value: Stage<Wide>,
    first: Stage<Dual<Wide>>,
    second: Stage<Dual<Dual<Wide>>>,
}

impl Scratch {
    pub fn new(fields: &Fields, sparsity: &Sparsity) -> Self {
        let setting = sparsity.setting;
        let motion = Motion::new(fields, setting, &sparsity.reads, &sparsity.passes[0].writes);
        Self {
            value: Stage::new(fields, setting, motion.clone()),
            first: Stage::new(fields, setting, motion.clone()),
            second: Stage::new(fields, setting, motion),
        }
    }
}

/// One derivative of some of a form's terms.
#[derive(Clone, Debug)]
pub(crate) struct Pass {
    /// The slots to differentiate against: none, one or two.
    pub seeds: Vec<usize>,
    /// The slots of the terms that are wanted.
    pub writes: Vec<usize>,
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
    fn evaluate(&self, pass: &Pass, inputs: Inputs<'_>, scratch: &mut Scratch, out: &mut [Lanes]);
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

    fn add<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>);
}

impl<F: WeakForm> Form for F {
    const IS_TWO_SIDED: bool = false;

    #[inline(always)]
    fn add<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
        self.terms(&at.near, &mut terms.near);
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

impl<F: Form> Pointwise for F {
    fn trace(&self, stage: &mut Stage<Trace>) {
        stage.push_forward();
        self.add(&stage.at, &mut stage.terms);
        stage.pull_back();
    }

    fn evaluate(&self, pass: &Pass, inputs: Inputs<'_>, scratch: &mut Scratch, out: &mut [Lanes]) {
        match pass.seeds.len() {
            0 => run(self, pass, inputs, &mut scratch.value, out),
            1 => run(self, pass, inputs, &mut scratch.first, out),
            _ => run(self, pass, inputs, &mut scratch.second, out),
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
        let mut probe = |seeds: Vec<usize>| {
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
            Pass { seeds, writes }
        };
        let mut passes = vec![probe(Vec::new())];
        passes.extend((0..count).map(|slot| probe(vec![slot])).filter(|pass| !pass.writes.is_empty()));
        let reads: Vec<usize> = passes[1..].iter().map(|pass| pass.seeds[0]).collect();
        for (k, &a) in reads.iter().enumerate() {
            passes
                .extend(reads[k..].iter().map(|&b| probe(vec![a, b])).filter(|pass| !pass.writes.is_empty()));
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
