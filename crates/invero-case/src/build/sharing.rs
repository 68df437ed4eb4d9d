//! The maps of a case, with their terms shared out among ranks that each solve alone.

use std::sync::Arc;

use invero_adjoint::{Forward, Reciprocal, Summed};
use invero_solvers::Team;

use crate::error::Result;

/// The `whole` map as the sum of every rank's `own`. `state` is the number of the state that is shown, and that of this
/// rank's term of it.
pub fn summed(
    team: &Team,
    whole: Arc<dyn Forward>,
    own: Option<Arc<dyn Forward>>,
    state: (usize, Option<usize>),
) -> Result<Arc<dyn Forward>> {
    Ok(Arc::new(Summed::new(team, own)?.with_states(vec![state]).with_whole(whole)?))
}

/// The `whole` map with its wavenumbers or Laplace parameters shared out. The field of the reading `shown` is summed too.
pub fn by_shifts(team: &Team, whole: Reciprocal, shown: usize) -> Result<Arc<dyn Forward>> {
    if team.size() == 1 {
        return Ok(Arc::new(whole));
    }
    let own = whole.part(team)?.map(|own| Arc::new(own) as _);
    summed(team, Arc::new(whole), own, (shown, Some(shown)))
}

/// This rank's even share of the experiments in `groups`, which stay together as far as they can.
pub fn own_experiments(team: &Team, groups: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let all = groups.concat();
    let own = &all[team.share(all.len())];
    let of_group = |group: &Vec<usize>| group.iter().copied().filter(|e| own.contains(e)).collect::<Vec<_>>();
    groups.iter().map(of_group).filter(|group| !group.is_empty()).collect()
}
