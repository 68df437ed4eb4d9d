//! The simulated readings, in files that a run takes as they are.

use std::collections::HashMap;

use invero_io::Table;

use crate::build::{QUANTITY, Survey};
use crate::folder::Writer;
use crate::output::columns::Columns;
use crate::output::section::add_quadrupoles;
use crate::study::Simulation;

impl Simulation {
    /// The content of `readings.csv`, if the case has a table or a survey.
    pub fn table(&self) -> Option<Columns> {
        let geometry = &self.setup.geometry;
        let Some(survey) = &geometry.survey else {
            return Some(table(self, geometry.table.source.as_ref()?));
        };
        let mut table = Columns::default();
        add_quadrupoles(&mut table, survey);
        table.number("value", self.readings().iter().copied());
        Some(table)
    }
}

/// The rows of the `source`, each with its value. A row that stands for several readings is repeated,
/// with the quantity or the experiment of each.
fn table(simulation: &Simulation, source: &Table) -> Columns {
    let readings = &simulation.setup.geometry.table;
    let experiments = &simulation.setup.geometry.vocabulary.experiments;
    let places: HashMap<usize, usize> = source.lines().into_iter().zip(0..).collect();
    let places: Vec<usize> = readings.rows.iter().map(|row| places[&row.line]).collect();

    let mut table = Columns::default();
    let mut replaced = vec!["", "value"];
    if experiments.are_named() {
        table.label(
            &experiments.key,
            readings.rows.iter().map(|row| experiments.names[row.experiment].as_str()),
        );
        replaced.push(&experiments.key);
    }
    if readings.are_named() {
        table
            .label(QUANTITY, readings.rows.iter().map(|row| readings.quantities[row.quantity].name.as_str()));
        replaced.push(QUANTITY);
    }
    replaced.extend(readings.measured_columns.iter().map(String::as_str));

    for name in source.names().iter().filter(|name| !replaced.contains(&name.as_str())) {
        match source.column(name).ok().filter(|_| name == "sigma") {
            // A row with no sigma of its own has the case's.
            Some(cells) => {
                let sigmas =
                    places.iter().zip(&readings.rows).map(|(&place, row)| cells[place].unwrap_or(row.sigma));
                table.number(&Columns::header(source, name), sigmas);
            }
            None => table.copy(source, name, places.iter().copied()),
        }
    }
    table.number(&Columns::header(source, "value"), simulation.readings.iter().copied());
    table
}

/// The readings in the format of a survey, with its positions along the profile.
pub fn survey_file<'a>(simulation: &'a Simulation, survey: &'a Survey) -> Writer<'a> {
    Box::new(move |out| {
        let profile = &survey.profile;
        writeln!(out, "# Synthetic readings.\n{}\n# x z", profile.electrodes.len())?;
        profile.electrodes.iter().try_for_each(|[x, z, _]| writeln!(out, "{x:?} {z:?}"))?;
        writeln!(out, "{}\n# a b m n r err", survey.quadrupoles.len())?;
        for (k, row) in simulation.setup.geometry.table.rows.iter().enumerate() {
            let [a, b, m, n] = survey.quadrupoles[k].numbers();
            writeln!(
                out,
                "{a} {b} {m} {n} {:?} {:?}",
                simulation.readings[k] / survey.factors[k],
                row.sigma
            )?;
        }
        let is_electrode = |point: &&[f64; 2]| profile.electrodes.iter().any(|own| own[..2] == point[..]);
        let surface: Vec<&[f64; 2]> = profile.surface.iter().filter(|point| !is_electrode(point)).collect();
        if !surface.is_empty() {
            writeln!(out, "{}\n# x z", profile.surface.len())?;
            profile.surface.iter().try_for_each(|[x, z]| writeln!(out, "{x:?} {z:?}"))?;
        }
        Ok(())
    })
}
