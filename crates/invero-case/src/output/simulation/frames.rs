//! The states of a simulation as VTU files.

use invero_solvers::dense::column;

use crate::error::Result;
use crate::folder::Writer;
use crate::output::vtu::{Array, FieldFile, StateCarrier};
use crate::study::Simulation;

pub struct Frames<'a> {
    simulation: &'a Simulation,
    file: FieldFile,
    states: StateCarrier<'a>,
    fields: Vec<Array>,
    /// The time and the file of each frame. A steady case has none.
    pub series: Vec<(f64, String)>,
}

impl<'a> Frames<'a> {
    /// The frames whose files have the names that `name` gives.
    pub fn new(simulation: &'a Simulation, name: fn(usize) -> String) -> Result<Self> {
        let mut file = FieldFile::of_states(simulation.scene())?;
        let states = StateCarrier::new(simulation.scene(), &mut file)?;
        let mut fields = Vec::new();
        for field in simulation.setup.fields() {
            let values = &simulation.parameter.as_slice()[field.range.clone()];
            fields.push(file.carrier(&field.space)?.scalar(field.name.clone(), values));
        }
        let record = &simulation.record;
        let times = record.times.iter().enumerate().filter(|_| record.interval.is_some());
        Ok(Self {
            simulation,
            file,
            states,
            fields,
            series: times.map(|(k, &time)| (time, name(k))).collect(),
        })
    }

    pub fn frame(&self, frame: usize) -> Writer<'_> {
        Box::new(move |out| {
            let experiments = &self.simulation.setup.geometry.vocabulary.experiments.names;
            let arrays =
                self.simulation.record.courses.iter().zip(experiments).flat_map(|(course, experiment)| {
                    let name = |own: &str| {
                        if experiment.is_empty() { own.to_owned() } else { format!("{own} {experiment}") }
                    };
                    self.states.arrays(column(&course.frames, frame), name)
                });
            self.file.write(out, &[&arrays.collect::<Vec<_>>(), &self.fields])
        })
    }

    /// The `last` state, and in time each frame with the `collection` of them.
    pub fn files(&self, last: &'a str, collection: &'a str) -> Vec<(&str, Writer<'_>)> {
        let mut files = vec![(last, self.frame(self.simulation.record.times.len() - 1))];
        files.extend(self.series.iter().enumerate().map(|(k, own)| (own.1.as_str(), self.frame(k))));
        if !self.series.is_empty() {
            files.push((collection, Box::new(|out| invero_io::write_time_series(out, &self.series))));
        }
        files
    }
}
