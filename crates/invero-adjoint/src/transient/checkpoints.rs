//! Binomial checkpointing (Griewank and Walther, 2000): going back through steps with few stored states.
//!
//! With `s` states, `C(s + t, s)` steps can be reversed while computing each at most `t` times, and once
//! more when its turn comes. No schedule takes fewer steps.

use invero_solvers::Result;

/// The states that were kept on the way through some steps.
pub(super) struct Checkpoints<S> {
    /// Each with the step that starts from it.
    stack: Vec<(usize, S)>,
    slots: usize,
    steps: usize,
}

/// How far to advance before storing again, with `steps` to reverse and `slots` states including the current.
fn stride(steps: usize, slots: usize) -> usize {
    // `reach` is C(slots + repeats, slots), and `earlier` its values for one and two repeats fewer.
    let mut repeats = 0;
    let mut reach = 1;
    let mut earlier = [0, 0];
    while reach < steps {
        repeats += 1;
        earlier = [reach, earlier[0]];
        reach = reach * (slots + repeats) / repeats;
    }
    earlier[1].max(steps.saturating_sub(reach - earlier[0])).max(1)
}

impl<S: Clone> Checkpoints<S> {
    /// Goes through all `steps` from `start`, keeping at most `slots` states. Also returns the last state.
    pub fn record(
        steps: usize,
        slots: usize,
        start: S,
        mut advance: impl FnMut(usize, &S) -> Result<S>,
    ) -> Result<(Self, S)> {
        // One slot is for the start of the last step, so that going back need not approach it again.
        let mut this = Self::fresh(steps, slots.saturating_sub(1), start);
        let last = this.approach(steps - 1, &mut advance)?;
        this.stack.extend((slots > 1 && steps > 1).then(|| (steps - 1, last.clone())));
        Ok((this, advance(steps - 1, &last)?))
    }

    /// The number of states held.
    pub fn len(&self) -> usize {
        self.stack.len()
    }

    /// The state that step `target` starts from, keeping states on the way there.
    fn approach(&mut self, target: usize, advance: &mut impl FnMut(usize, &S) -> Result<S>) -> Result<S> {
        self.stack.retain(|checkpoint| checkpoint.0 <= target);
        let (mut step, mut state) = self.stack[self.stack.len() - 1].clone();
        while step < target {
            for _ in 0..stride(target + 1 - step, self.slots + 1 - self.stack.len()) {
                state = advance(step, &state)?;
                step += 1;
            }
            if step < target {
                self.stack.push((step, state.clone()));
            }
        }
        Ok(state)
    }

    /// Calls `visit` with each step and the state that it starts from, last step first.
    ///
    /// It uses up all states but the first, so rewinding again begins by going forward.
    pub fn rewind(
        &mut self,
        mut advance: impl FnMut(usize, &S) -> Result<S>,
        mut visit: impl FnMut(usize, &S) -> Result<()>,
    ) -> Result<()> {
        (0..self.steps).rev().try_for_each(|step| visit(step, &self.approach(step, &mut advance)?))
    }

    /// No states but the first.
    pub fn fresh(steps: usize, slots: usize, start: S) -> Self {
        Self { stack: vec![(0, start)], slots: slots.clamp(1, steps), steps }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn schedules_take_the_fewest_steps_that_dynamic_programming_finds() {
        // The fewest advances to reverse `steps` steps with `slots` states, not counting the visits.
        let mut fewest = [[0; 61]; 7];
        for (slots, steps) in (1..7).flat_map(|slots| (1..=60).map(move |steps| (slots, steps))) {
            let split = |first: usize| first + fewest[slots][first] + fewest[slots - 1][steps - first];
            fewest[slots][steps] =
                if slots == 1 { steps * (steps - 1) / 2 } else { (1..steps).map(split).min().unwrap_or(0) };

            let token = Rc::new(());
            let mut advances = 0;
            let mut visited = Vec::new();
            let advance = |step: usize, state: &(usize, Rc<()>)| {
                assert!(state.0 == step && Rc::strong_count(&token) <= slots + 2);
                advances += 1;
                Ok((step + 1, token.clone()))
            };
            let visit = |_, state: &(usize, Rc<()>)| {
                visited.push(state.0);
                Ok(())
            };
            Checkpoints::fresh(steps, slots, (0, token.clone())).rewind(advance, visit).unwrap();
            assert!(visited.into_iter().eq((0..steps).rev()));
            assert_eq!(advances, fewest[slots][steps], "{steps} steps with {slots} states");
        }
    }
}
