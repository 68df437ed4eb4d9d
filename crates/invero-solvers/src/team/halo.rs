//! The entries of a divided vector that a rank holds, and the exchanges that keep its copies of other ranks' up to date.

use std::collections::BTreeMap;

use super::Team;
use crate::{Block, Error, Result, dense};

/// One rank's view of a vector whose entries are divided among the ranks.
///
/// Each entry has one owner. A rank computes with the entries that it *holds*: some of its own, and copies of those of its
/// neighbours. With `E` for the map from its own entries to the held ones, [`Self::spread`] is `E` and [`Self::collect`] is
/// `Eᵀ`. The ranks call them together, and values pass between neighbours only.
#[derive(Debug, PartialEq)]
#[doc(alias("ghost", "VecScatter"))]
pub struct Halo {
    team: Team,
    own: Vec<usize>,
    held: usize,
    /// What it shares with each neighbour, and with itself, by ascending rank.
    links: Vec<Link>,
}

#[derive(Debug, Default, PartialEq)]
struct Link {
    rank: usize,
    /// The places among this rank's own entries of those that the other holds.
    lent: Vec<u32>,
    /// The places among this rank's held entries of those that the other owns.
    borrowed: Vec<u32>,
}

impl Halo {
    /// The view of a rank that owns the entries with the ascending numbers `own`, and holds those in `held`, each given by
    /// its number and its owner. The ranks make theirs together.
    ///
    /// # Errors
    /// `Invalid` if an entry is asked of a rank that does not own it.
    pub fn new(team: &Team, own: Vec<usize>, held: &[(usize, usize)]) -> Result<Self> {
        let mut links: BTreeMap<usize, Link> = BTreeMap::new();
        for (place, &(_, rank)) in held.iter().enumerate() {
            links.entry(rank).or_insert_with(|| Link { rank, ..Link::default() }).borrowed.push(place as u32);
        }
        let numbers = |link: &Link| link.borrowed.iter().map(|&place| held[place as usize].0).collect();
        let requests: Vec<(usize, Vec<usize>)> =
            links.values().map(|link| (link.rank, numbers(link))).collect();
        let mut is_sound = links.keys().all(|&rank| rank < team.size());
        for (rank, numbers) in team.send(requests.into_iter().filter(|own| own.0 < team.size()).collect())? {
            let places = numbers.iter().filter_map(|number| own.binary_search(number).ok());
            let lent: Vec<u32> = places.map(|place| place as u32).collect();
            is_sound &= lent.len() == numbers.len();
            links.entry(rank).or_insert_with(|| Link { rank, ..Link::default() }).lent = lent;
        }
        let halo = Self { team: team.clone(), own, held: held.len(), links: links.into_values().collect() };
        let fault =
            || Error::Invalid("an entry of a divided vector is asked of a rank that does not own it".into());
        team.agree(if is_sound { Ok(halo) } else { Err(fault()) })
    }

    /// The ranks.
    pub fn team(&self) -> &Team {
        &self.team
    }

    /// The numbers of this rank's own entries, ascending.
    pub fn own(&self) -> &[usize] {
        &self.own
    }

    /// How many entries it holds.
    pub fn held(&self) -> usize {
        self.held
    }

    /// The held entries of each column, from every rank's `own`.
    pub fn spread(&self, own: &Block) -> Result<Block> {
        Error::check_size("a rank's part of a vector", self.own.len(), own.nrows())?;
        self.pass(own, self.held, |link| [&link.lent, &link.borrowed])
    }

    /// For each own entry, the sum of what the ranks have for it in `held`.
    pub fn collect(&self, held: &Block) -> Result<Block> {
        Error::check_size("the entries that a rank holds", self.held, held.nrows())?;
        self.pass(held, self.own.len(), |link| [&link.borrowed, &link.lent])
    }

    /// Sends each neighbour the rows of `from` at the first of its `places`, and adds what it sends to those at the second.
    fn pass(&self, from: &Block, rows: usize, places: fn(&Link) -> [&[u32]; 2]) -> Result<Block> {
        let width = from.ncols();
        let picked = |link: &Link| {
            let columns = (0..width).map(|k| dense::column(from, k));
            columns
                .flat_map(|column| places(link)[0].iter().map(|&i| column[i as usize]))
                .collect::<Vec<f64>>()
        };
        let is_other = |link: &&Link| link.rank != self.team.rank();
        let others = self.links.iter().filter(is_other);
        let sent: Vec<_> = others.clone().map(|link| (link.rank, picked(link))).collect();
        let expected: Vec<_> = others.map(|link| (link.rank, width * places(link)[1].len())).collect();
        let mut received = self.team.exchange(&sent, &expected)?.into_iter();

        let mut to = dense::zeros(rows, width);
        for link in &self.links {
            let [sources, targets] = places(link);
            let message = if is_other(&link) { received.next() } else { None };
            for k in 0..width {
                let column = dense::column_mut(&mut to, k);
                match &message {
                    Some(values) => {
                        let pairs = targets.iter().zip(&values[k * targets.len()..]);
                        pairs.for_each(|(&i, value)| column[i as usize] += value);
                    }
                    None => {
                        let values = dense::column(from, k);
                        let pairs = targets.iter().zip(sources);
                        pairs.for_each(|(&i, &j)| column[i as usize] += values[j as usize]);
                    }
                }
            }
        }
        Ok(to)
    }
}
