//! How a matrix is spread over ranks.

use std::sync::Arc;

use crate::{Halo, Team};

/// The ranks that a matrix is spread over, and the halos of its rows and of its columns. With neither, its vectors are whole.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Spread {
    pub team: Team,
    pub halos: [Option<Arc<Halo>>; 2],
}

impl Spread {
    pub fn transposed(&self) -> Self {
        let [rows, columns] = self.halos.clone();
        Self { team: self.team.clone(), halos: [columns, rows] }
    }

    /// Whether a product needs no other rank.
    pub fn is_local(&self) -> bool {
        self.team.size() == 1 && self.halos.iter().all(Option::is_none)
    }
}
