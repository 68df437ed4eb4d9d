//! The `[formulas]` table: names that stand for formulas, which may use each other in any order.

use super::system::Keyed;
use super::typed::{Formulas, Typed};
use crate::error::{Blame, Result, refuse};

const MOST_DEFINITIONS: usize = 500;

/// Each name with its formula, in which no other of the names is left.
pub struct Definitions(pub Vec<(String, Keyed)>);

impl Definitions {
    pub fn new(mut given: Vec<(String, Keyed)>) -> Result<Self> {
        if given.len() > MOST_DEFINITIONS {
            refuse!("formulas" => "there can be at most {MOST_DEFINITIONS}");
        }
        let mut is_done = vec![false; given.len()];
        while let Some(first) = is_done.iter().position(|&is_done| !is_done) {
            // Follow what each one waits for, to one that waits for none. That takes at most a step for each name.
            let awaited = |k: usize| {
                (0..given.len()).find(|&j| !is_done[j] && given[k].1.formula.mentions(&given[j].0))
            };
            let next = std::iter::successors(Some(first), |&k| awaited(k))
                .take(given.len() + 1)
                .last()
                .unwrap_or(first);
            if awaited(next).is_some() {
                let (name, Keyed { key, .. }) = &given[next];
                refuse!(key => "{name} is defined in terms of itself");
            }
            let written_out = expanded(&given, &given[next].1.formula);
            written_out.formula().at(&given[next].1.key)?;
            given[next].1.formula = written_out;
            is_done[next] = true;
        }
        Ok(Self(given))
    }

    /// Writes the names in a formula out.
    pub fn expand(&self, formula: &mut Typed) {
        *formula = expanded(&self.0, formula);
    }

    pub fn keyed(&self, key: impl Into<String>, formula: &Typed) -> Result<Keyed> {
        let keyed = Keyed { key: key.into(), formula: expanded(&self.0, formula) };
        keyed.formula.formula().at(&keyed.key)?;
        Ok(keyed)
    }

    /// The one formula of a key that takes no list. `owner` says what it is of.
    pub fn single(&self, key: String, given: &Formulas, owner: &str) -> Result<Keyed> {
        match given {
            Formulas::One(formula) => self.keyed(key, formula),
            Formulas::List(_) => refuse!(key => "it must be one formula and not a list, since {owner}"),
        }
    }
}

fn expanded(definitions: &[(String, Keyed)], formula: &Typed) -> Typed {
    formula.substituted(|name| definitions.iter().find(|own| own.0 == name).map(|own| &own.1.formula))
}
