//! The `[time]` table.

use invero::prelude::*;

use crate::case::{SchemeKind, TimeKeys};
use crate::failure::{Result, refuse};

pub fn timeline(keys: &TimeKeys) -> Result<Timeline> {
    let scheme = match keys.scheme {
        SchemeKind::ImplicitEuler => Scheme::implicit_euler(),
        SchemeKind::CrankNicolson => Scheme::crank_nicolson(),
        SchemeKind::Dirk2 => Scheme::dirk2(),
        SchemeKind::Dirk3 => Scheme::dirk3(),
    };
    Ok(Timeline::new(scheme, keys.step, keys.end)?)
}

pub fn configure(keys: &TimeKeys, forward: Transient) -> Result<Transient> {
    let budget = match (keys.memory_mb, keys.stored_states) {
        (None, None) => Budget::default(),
        (Some(megabytes @ 1..), None) => Budget::Bytes(megabytes.saturating_mul(1 << 20)),
        (None, Some(states @ 1..)) => Budget::States(states),
        _ => refuse!("give either `memory_mb` or `stored_states`, of at least 1"),
    };
    Ok(if keys.periodic { forward.periodic() } else { forward }.with_budget(budget))
}
