//! The files, the page and the lines of a flow with shocks.

use std::fmt;
use std::io::Write;
use std::path::Path;

use invero_io::Vtu;
use invero_io::plot::{Chart, Map, Report};
use invero_mesh::{Mesh, Shape};
use invero_tracking::{Solution, Tracked};
use serde_json::{Value, json};

use super::columns::Columns;
use super::common::{FORMAT_VERSION, as_json, as_text, facts_table, numbered, settings_table, without_nulls};
use crate::error::Result;
use crate::flow::Flow;
use crate::folder::{self, Writer};

impl Flow {
    fn cells(&self) -> usize {
        self.slabs().iter().map(|slab| slab.solution.mesh().cell_count()).sum()
    }

    fn iterations(&self) -> usize {
        self.slabs().iter().map(|slab| slab.history.len()).sum()
    }

    /// The content of `readings.csv`, if the case has a table: its rows, each with its `value`.
    pub fn table(&self) -> Option<Columns> {
        let source = &self.places.as_ref()?.table;
        let mut table = Columns::default();
        for name in source.names().iter().filter(|name| !["", "value"].contains(&name.as_str())) {
            table.copy(source, name, 0..self.readings().len());
        }
        table.number(&Columns::header(source, "value"), self.readings().iter().copied());
        Some(table)
    }

    /// The content of `summary.json`.
    pub fn summary(&self) -> Value {
        let of_slab = |slab: &Tracked| {
            let last = slab.last();
            json!({
                "end": slab.solution.mesh().bounds()[1][1],
                "cells": last.cells,
                "iterations": slab.history.len(),
                "optimality": last.optimality,
                "infeasibility": last.infeasibility,
                "enriched_residual": last.enriched_residual,
                "error_indicator": slab.error_indicator,
            })
        };
        json!({
            "format_version": FORMAT_VERSION,
            "simulated": true,
            "converged": self.shortfall.is_none(),
            "readings": self.readings().len(),
            "cells": self.cells(),
            "iterations": self.iterations(),
            "error_indicator": self.error_indicator(),
            "slabs": self.slabs().iter().map(of_slab).collect::<Value>(),
            "warnings": self.warnings(),
            "seconds": { "total": self.seconds },
            "settings": without_nulls(json!(self.keys)),
        })
    }

    /// Writes `states.vtu` alone: the quantities over x and t. Each cell has nodes of its own, so the jumps stay sharp.
    pub fn write_states(&self, out: &mut dyn Write) -> Result<()> {
        let degree = self.keys.tracking.degree.max(self.keys.tracking.mesh_degree);
        let locals = Shape::Triangle.node_positions(degree);
        let tiles = Shape::Triangle.tiles(degree);
        let mut points = Vec::new();
        let mut triangles = Vec::new();
        let mut cells = Vec::new();
        let mut columns = vec![Vec::new(); self.quantities().len()];
        let all = self
            .slabs()
            .iter()
            .flat_map(|slab| (0..slab.solution.mesh().cell_count()).map(move |cell| (&slab.solution, cell)));
        for (number, (solution, cell)) in all.enumerate() {
            triangles.extend(tiles.iter().flatten().map(|node| (points.len() + node) as u32));
            cells.extend(tiles.iter().map(|_| number as f64));
            for &local in &locals {
                points.push(solution.mesh().position(cell, local));
                let quantities = self.law.quantities(&solution.in_cell(cell, local));
                columns.iter_mut().zip(quantities).for_each(|(column, value)| column.push(value));
            }
        }
        let mut file = Vtu::new(&Mesh::new(Shape::Triangle, points, triangles)?, 1)?;
        self.quantities()
            .iter()
            .zip(&columns)
            .try_for_each(|(name, values)| file.point_data(name, values))?;
        file.cell_data("cell", &cells)?;
        Ok(file.write(out)?)
    }

    /// The map of one quantity over the meshes of some slabs.
    fn map(&self, title: &str, quantity: usize, slabs: &[&Solution]) -> Map {
        let [low, _] = slabs[0].mesh().bounds();
        let [_, high] = slabs[slabs.len() - 1].mesh().bounds();
        let value = |x: f64, t: f64| {
            let states = slabs.iter().find_map(|slab| slab.at([x, t, 0.0]))?;
            Some(self.law.quantities(&states)[quantity])
        };
        let map = Map::square(title, [low[0], high[0]], [low[1], high[1]], value).axes("x", "t");
        slabs.iter().fold(map, |map, slab| map.mesh(slab.mesh()))
    }

    /// The text of `report.html`: one page that needs no network and no fonts.
    pub fn report(&self) -> Result<String> {
        let mut report = Report::new(&format!("Invero simulation: {}", self.name));
        self.shortfall.iter().chain(self.warnings()).for_each(|warning| report.warning(warning));
        let own = &self.keys.tracking;
        let facts = vec![
            (
                "Size",
                format!(
                    "{} cells of degree {}, with edges of degree {}",
                    self.cells(),
                    own.degree,
                    own.mesh_degree
                ),
            ),
            (
                "Converged",
                format!(
                    "{}, after {} iterations",
                    if self.shortfall.is_none() { "yes" } else { "no" },
                    self.iterations()
                ),
            ),
            ("Error indicator", format!("{:.1e}", self.error_indicator())),
        ];
        facts_table(&mut report, facts);

        let starts: Vec<&Solution> = self.slabs().iter().map(|slab| &slab.start).collect();
        let solutions: Vec<&Solution> = self.slabs().iter().map(|slab| &slab.solution).collect();
        let names = self.quantities();
        report.section(
            "Space and time",
            "The nodes of an even mesh are moved, so that its edges come to lie on the jumps of the solution.",
        );
        let tracked =
            names.iter().enumerate().map(|(k, name)| self.map(&format!("Tracked {name}"), k, &solutions));
        report.pictures(
            [self.map(&format!("Start: {} at degree 0", names[0]), 0, &starts)]
                .into_iter()
                .chain(tracked)
                .map(|map| map.draw()),
        );

        report.section("Profiles", "The solution along x at three times.");
        let [low, high] = solutions[solutions.len() - 1].mesh().bounds();
        let profile = |(k, name): (usize, &&str)| {
            let at_time = |chart: Chart, t: f64| {
                let places = (0..=600).map(|step| low[0] + (high[0] - low[0]) * f64::from(step) / 600.0);
                chart.line(
                    &format!("t = {}", super::common::rounded(t)),
                    places.filter_map(|x| Some((x, self.at(x, t)?[k]))),
                )
            };
            [0.0, high[1] / 2.0, high[1]]
                .into_iter()
                .fold(Chart::new(&format!("Profiles of {name}"), "x", name), at_time)
                .draw()
        };
        report.pictures(names.iter().enumerate().map(profile));

        report.section(
            "Convergence",
            "The residuals rise at each new degree, and where cells are removed or split.",
        );
        let history = || self.slabs().iter().flat_map(|slab| &slab.history);
        let enriched: Vec<f64> = history().map(|iterate| iterate.enriched_residual).collect();
        let infeasibility: Vec<f64> = history().map(|iterate| iterate.infeasibility).collect();
        let chart = Chart::new("Residuals", "iteration", "norm").log_y();
        report.pictures([chart
            .line("enriched", numbered(&enriched))
            .line("of the equations", numbered(&infeasibility))
            .draw()]);
        settings_table(&mut report, &without_nulls(json!(self.keys)));
        Ok(report.html())
    }

    /// Writes the results to `folder`, which is made if need be. They replace earlier ones only once all are complete.
    ///
    /// # Errors
    /// If one of them would replace the table that the case reads. Nothing is written then.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = self.outlet.folder(folder.as_ref());
        if !folder.is_written_here() {
            return Ok(());
        }
        let page = self.report()?;
        let summary = self.summary();
        let mut states = Vec::new();
        self.write_states(&mut states)?;
        let mut files: Vec<(&str, Writer<'_>)> =
            vec![(folder::STATES, Box::new(|out| Ok(out.write_all(&states)?)))];
        files.extend(self.table().map(|table| (folder::READINGS, table.into_writer())));
        files.extend([(folder::REPORT, as_text(&page)), (folder::SUMMARY, as_json(&summary))]);
        let read = self.keys.observations.iter().map(|own| self.inputs.path(&own.file));
        super::simulation::replace_results(&folder, files, read, &summary["settings"])
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = if self.shortfall.is_none() { "tracked" } else { "not converged" };
        writeln!(
            out,
            "{outcome} on {} cells after {} iterations; error indicator {:.1e}",
            self.cells(),
            self.iterations(),
            self.error_indicator()
        )?;
        match self.readings().len() {
            0 => write!(out, "no readings, since the case has no table of them"),
            count => write!(out, "{count} readings"),
        }
    }
}
