//! Evaluates a form and its derivatives at the points of a batch, and finds out which exist.
//!
//! This is the only code that is compiled once per form.

use invero_solvers::simd::Lanes;
use invero_solvers::{Structure, dispatch};

use crate::fields::{FOREIGN, Fields, Source};
use crate::form::{Roll, slot};
use crate::scalar::{Dual, Presence, Wide};
use crate::{Error, Point, Result, Scalar, Terms, WeakForm};

type Trace = Dual<Dual<Presence>>;

// `Field::slot` tells a trace by its size.
const _: () = assert!(size_of::<Trace>() < size_of::<f64>());

/// A point and its terms in one kind of number.
pub(crate) struct Stage<S> {
    point: Point<S>,
    terms: Terms<S>,
}

impl<S: Scalar> Stage<S> {
    fn new(slots: usize) -> Self {
        let zeros = vec![S::from(0.0); slots];
        let point = Point { slots: zeros.clone(), roll: Roll::default() };
        Self { point, terms: Terms { slots: zeros, is_wanted: vec![true; slots], roll: Roll::default() } }
    }
}

/// One thread's memory for evaluating a form.
pub(crate) struct Scratch {
    value: Stage<Wide>,
    first: Stage<Dual<Wide>>,
    second: Stage<Dual<Dual<Wide>>>,
}

impl Scratch {
    pub fn new(fields: &Fields) -> Self {
        let slots = fields.slot_count();
        Self { value: Stage::new(slots), first: Stage::new(slots), second: Stage::new(slots) }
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

/// A [`WeakForm`] with its type erased.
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

fn run<S: Jet>(
    form: &impl WeakForm,
    pass: &Pass,
    inputs: Inputs<'_>,
    stage: &mut Stage<S>,
    out: &mut [Lanes],
) {
    let Stage { point, terms } = stage;
    terms.is_wanted.fill(false);
    pass.writes.iter().for_each(|&slot| terms.is_wanted[slot] = true);
    dispatch!(|_| for q in 0..inputs.points {
        for (k, &slot) in inputs.reads.iter().enumerate() {
            point.slots[slot] = S::seeded(inputs.values[k * inputs.points + q], slot, &pass.seeds);
        }
        // Terms that are not wanted are left to pile up, since nothing reads them.
        for &slot in &pass.writes {
            terms.slots[slot] = S::from(0.0);
        }
        form.terms(point, terms);
        for (k, &slot) in pass.writes.iter().enumerate() {
            out[k * inputs.points + q] = terms.slots[slot].highest();
        }
    });
}

impl<F: WeakForm> Pointwise for F {
    fn trace(&self, stage: &mut Stage<Trace>) {
        self.terms(&stage.point, &mut stage.terms);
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
}

impl Sparsity {
    pub fn new(form: &dyn Pointwise, fields: &Fields) -> Result<Self> {
        let count = fields.slot_count();
        let mut stage = Stage::<Trace>::new(count);
        stage.point.roll.fields = fields.all().collect();
        stage.terms.roll.fields = fields.all().collect();
        form.trace(&mut stage);
        if *stage.point.roll.has_met_stranger.get_mut() || *stage.terms.roll.has_met_stranger.get_mut() {
            return Err(Error::Invalid(FOREIGN.into()));
        }
        let mut probe = |seeds: Vec<usize>| {
            for slot in 0..count {
                let is = |k: usize| fields.is_live(slot) && seeds.get(k) == Some(&slot);
                stage.point.slots[slot] =
                    Dual::seeded(Dual::seeded(Presence(fields.is_live(slot)), is(0)), is(1));
            }
            stage.terms.slots.fill(Trace::from(0.0));
            form.trace(&mut stage);
            let present = |term: Trace| [term.value.value, term.value.slope, term.slope.slope][seeds.len()].0;
            let writes =
                (0..count).filter(|&slot| fields.is_live(slot) && present(stage.terms.slots[slot])).collect();
            Pass { seeds, writes }
        };
        let mut passes = vec![probe(Vec::new())];
        passes.extend((0..count).map(|slot| probe(vec![slot])).filter(|pass| !pass.writes.is_empty()));
        let reads: Vec<usize> = passes[1..].iter().map(|pass| pass.seeds[0]).collect();
        for (k, &a) in reads.iter().enumerate() {
            passes
                .extend(reads[k..].iter().map(|&b| probe(vec![a, b])).filter(|pass| !pass.writes.is_empty()));
        }
        match passes[0]
            .writes
            .iter()
            .find(|&&slot| fields.variable(slot) != Some(invero_solvers::Variable::State))
        {
            Some(_) => Err(Error::Invalid("a form adds terms for a field that is not a state field".into())),
            None => Ok(Self { reads, passes }),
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
