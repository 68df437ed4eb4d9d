//! The files that a simulation leaves.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use invero_io::array::write_npy;
use invero_solvers::{Block, Vector};
use serde_json::{Value, json};

use super::frames::Frames;
use super::readings;
use crate::error::{Result, refuse};
use crate::folder::{self, Folder, Writer};
use crate::output::common::{FORMAT_VERSION, as_json, as_text, rounded, without_nulls};
use crate::output::nodal;
use crate::output::scene::Scene;
use crate::study::Simulation;

/// The tables of a case that a simulation reads.
const USED: [&str; 13] = [
    "mesh",
    "values",
    "unknowns",
    "fields",
    "formulas",
    "experiments",
    "model",
    "time",
    "observations",
    "prior",
    "solver",
    "truth",
    "simulate",
];

/// The strings of some settings, any of which may name a file.
fn strings(settings: &Value) -> Vec<&str> {
    match settings {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(strings).collect(),
        Value::Object(entries) => entries.values().flat_map(strings).collect(),
        _ => Vec::new(),
    }
}

fn as_npy(block: &Block) -> Writer<'_> {
    Box::new(|out| write_npy(out, &[block.nrows(), block.ncols()], block.iter().copied()))
}

impl Simulation {
    pub(super) fn scene(&self) -> Scene<'_> {
        Scene { keys: &self.keys, setup: &self.setup }
    }

    /// Each unknown's name, and the value that it had.
    pub(super) fn constants(&self) -> impl Iterator<Item = (&str, f64)> {
        let entries = self.setup.unknowns().iter().zip(self.setup.entries(&self.parameter));
        entries.map(|(unknown, &entry)| (unknown.name.as_str(), unknown.value(entry)))
    }

    pub(super) fn has_noise(&self) -> bool {
        self.keys.simulate.is_some_and(|own| own.noise)
    }

    pub(super) fn settings(&self) -> Value {
        let mut settings = without_nulls(json!(*self.keys));
        settings["simulate"] = without_nulls(json!(self.keys.simulate.unwrap_or_default()));
        if let Some(tables) = settings.as_object_mut() {
            tables.retain(|name, _| {
                USED.contains(&name.as_str()) && (name != "observations" || self.has_table())
            });
        }
        settings
    }

    /// The content of `summary.json`.
    pub fn summary(&self) -> Value {
        let rows =
            self.setup.states().iter().map(|own| (own.name.clone(), json!([own.range.start, own.range.end])));
        json!({
            "format_version": FORMAT_VERSION,
            "simulated": true,
            "unknowns": self.constants().map(|(name, value)| (name, json!({ "value": value }))).collect::<Value>(),
            "readings": self.readings().len(),
            "noise": self.has_noise(),
            "cells": self.setup.geometry.mesh().cell_count(),
            "state_unknowns": self.setup.model.size(),
            "time_steps": self.setup.timeline().map(|timeline| timeline.steps()),
            "snapshots": { "step": self.record.interval, "rows": rows.collect::<Value>() },
            "warnings": self.warnings,
            "seconds": { "total": self.seconds },
            "settings": self.settings(),
        })
    }

    /// Writes `states.vtu` alone: the fields, and the last state.
    pub fn write_states(&self, out: &mut dyn Write) -> Result<()> {
        let frames = Frames::new(self, folder::frame_name)?;
        Ok(frames.frame(self.record.times.len() - 1)(out)?)
    }

    /// The names of the files of snapshots. Steady experiments are the columns of one file.
    fn snapshot_names(&self) -> Vec<String> {
        match self.record.courses.len() {
            count @ 2.. if self.record.interval.is_some() => {
                (1..=count).map(|k| format!("snapshots-{k}.npy")).collect()
            }
            _ => vec![folder::SNAPSHOTS.to_owned()],
        }
    }

    /// A case for `invero reduce` on those files.
    fn reduction_case(&self) -> String {
        let mut text = format!(
            "# Reduces the snapshots beside it: invero reduce reduce.toml --out DIR\n\n[snapshots]\nfile = {:?}\n",
            self.snapshot_names()
        );
        text.extend(self.record.interval.map(|step| format!("step = {step:?}\n")));
        text += "\n[basis]\nerror = 1e-3\n";
        let states = self.setup.states();
        if states.len() > 1 && states.iter().all(|own| own.range.len() == states[0].range.len()) {
            text += &format!("# variables = {} # to weigh states of different sizes alike\n", states.len());
        }
        if self.record.interval.is_some() {
            text += "\n# To learn the dynamics too:\n# [model]\n# kind = \"operator-inference\"\n# terms = [\"constant\", \"linear\"]\n";
        }
        text
    }

    /// Writes the results to `folder`, which is made if need be. They replace earlier ones only once all are complete.
    ///
    /// # Errors
    /// If one of them would replace a file that the case reads. Nothing is written then.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = self.outlet.folder(folder.as_ref());
        if !folder.is_written_here() {
            return Ok(());
        }
        let scene = self.scene();
        let geometry = &self.setup.geometry;
        let frames = Frames::new(self, folder::frame_name)?;
        let steady: Vec<Vector> =
            self.record.courses.iter().map(|own| own.snapshots.column(0).into_owned()).collect();
        let steady = Block::from_columns(&steady);
        let snapshot_names = self.snapshot_names();
        let (page, summary, reduction) = (self.report()?, self.summary(), self.reduction_case());

        let mut files = frames.files(folder::STATES, folder::SERIES);
        if self.record.interval.is_some() {
            files.extend(
                snapshot_names
                    .iter()
                    .zip(&self.record.courses)
                    .map(|(name, own)| (name.as_str(), as_npy(&own.snapshots))),
            );
        } else {
            files.push((folder::SNAPSHOTS, as_npy(&steady)));
        }
        files.extend(self.table().map(|table| (folder::READINGS, table.into_writer())));
        if let Some(survey) = &geometry.survey {
            files.push((folder::SURVEY, readings::survey_file(self, survey)));
        }
        if self.keys.has_field() {
            files.push((
                folder::TRUTH,
                nodal::table(scene, &[("value".into(), self.parameter.as_slice())])?.into_writer(),
            ));
        }
        files.extend([
            (folder::REDUCTION, as_text(&reduction)),
            (folder::REPORT, as_text(&page)),
            (folder::SUMMARY, as_json(&summary)),
        ]);

        let settings = json!(*self.keys);
        let read = strings(&settings).into_iter().map(|name| self.inputs.path(Path::new(name)));
        replace_results(&folder, files, read, &summary["settings"])
    }
}

/// Puts a simulation's `files` in place of the folder's earlier results. It refuses to write over a file that the case
/// has `read`, such as its measured `readings.csv`.
pub fn replace_results(
    folder: &Folder,
    files: Vec<(&str, Writer<'_>)>,
    read: impl Iterator<Item = PathBuf>,
    settings: &Value,
) -> Result<()> {
    let read: Vec<PathBuf> = read.filter_map(|path| path.canonicalize().ok()).collect();
    if let Some(path) = folder.replaced_among(files.iter().map(|file| file.0), &read) {
        refuse!(
            "the case reads {}, which the simulation would replace; choose another folder",
            path.display()
        );
    }
    let simulated = folder.earlier_simulation(settings);
    let mut outdated = folder.earlier_results(settings);
    outdated.extend(simulated.iter().map(String::as_str));
    folder.replace(files, &outdated)
}

impl fmt::Display for Simulation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        for (k, field) in self.setup.fields().iter().enumerate() {
            lines.push(format!("{} is {}", field.name, self.origin_of_field(k)));
        }
        for (k, (name, value)) in self.constants().enumerate() {
            lines.push(format!(
                "{name} = {}{}",
                rounded(value),
                if self.truth.entries[k].is_some() { "" } else { ", its guess" }
            ));
        }
        lines.push(match self.readings().len() {
            0 => "no readings, since the case has no table of them".to_owned(),
            count => format!("{count} readings, {} noise", if self.has_noise() { "with" } else { "without" }),
        });
        out.write_str(&lines.join("\n"))
    }
}
