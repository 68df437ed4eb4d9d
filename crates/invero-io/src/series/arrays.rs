//! Snapshots from a file of arrays: which of them are the state, which axis is time, and what the times are.

use std::path::Path;

use super::found::{Selection, Series};
use super::steps;
use crate::Result;
use crate::array::{
    Array, ArrayFile, Container, Format, Layout, Member, Part, Tensor, bare_name, storage_order,
};
use crate::error::malformed;
use crate::table::Rectangle;

/// Whether a variable, an axis or a column with this name holds times. A capital T is more often a temperature.
fn is_time(name: &str) -> bool {
    let name = name.rsplit('/').next().unwrap_or(name);
    let is_word = |word: &str| ["time", "times"].contains(&word.to_lowercase().as_str());
    bare_name(name) == "t"
        || is_word(bare_name(name)) && !is_bounds(name)
        || name.rsplit('_').next().is_some_and(is_word)
}

/// Whether a variable gives the edges of a coordinate's cells.
fn is_bounds(name: &str) -> bool {
    name.ends_with("bnds") || name.ends_with("bounds")
}

pub(super) fn open(path: &Path, selection: &Selection) -> Result<Series> {
    let format = Format::of(path)?;
    let series = match format {
        Format::Text => of_text(Rectangle::read(path)?, selection),
        // A real matrix is read only as far as it is asked for.
        Format::Npy => match ArrayFile::open(path, None) {
            Ok(file) => of_matrix(file, selection),
            Err(_) => of_container(Container::open(path)?, selection),
        },
        _ => of_container(Container::open(path)?, selection),
    };
    series.map_err(|error| error.in_file(path))
}

fn of_matrix(file: ArrayFile, selection: &Selection) -> Result<Series> {
    if let Some(name) = &selection.times {
        malformed!("there are no times called {name:?}: the file holds one array");
    }
    match selection.time_axis.unwrap_or(usize::from(!selection.transposed)) {
        0 => Ok(file.transposed().into()),
        1 => Ok(file.into()),
        axis => malformed!("a matrix has no axis {axis} (counting from 0)"),
    }
}

/// A table that has a column of times has a row for each snapshot.
pub(super) fn of_text(mut table: Rectangle, selection: &Selection) -> Result<Series> {
    let is_wanted = |name: &String| match &selection.times {
        Some(wanted) => [name.as_str(), bare_name(name)].iter().any(|own| own.eq_ignore_ascii_case(wanted)),
        None => is_time(name),
    };
    if !table.header.iter().any(is_wanted) && table.upper_header.iter().any(is_wanted) {
        table.header = std::mem::take(&mut table.upper_header);
    }
    let columns: Vec<usize> = (0..table.header.len()).filter(|&j| is_wanted(&table.header[j])).collect();
    // Columns called t_0, t_1 and so on are snapshots.
    let (&[column], true) = (&columns[..], table.rows.len() > 1) else {
        if let Some(name) = &selection.times {
            malformed!("there is no one column called {name:?}");
        }
        return of_matrix(ArrayFile::of_text(table)?, selection);
    };
    table.header.remove(column);
    let times = table.rows.iter_mut().map(|row| row.remove(column)).collect();
    table.empty_rows = 0;
    Ok(Series { times: Some(times), ..ArrayFile::of_text(table)?.transposed().into() })
}

/// The names of the arrays of a state.
fn state_names(container: &Container, selection: &Selection) -> Result<Vec<String>> {
    let members = &container.members;
    let in_time = |member: &&Member| {
        member.shape.len() > 1
            && member.axes.iter().any(|axis| is_time(axis))
            && !is_bounds(&member.name)
            && member.defect().is_none()
    };
    let places = match (&selection.arrays[..], &members.iter().filter(in_time).collect::<Vec<_>>()[..]) {
        ([], [only]) => vec![container.find(&only.name)?],
        ([], []) => vec![container.choose(None)?],
        ([], several) => {
            let names: Vec<&str> = several.iter().map(|member| member.name.as_str()).collect();
            malformed!("say which of the arrays {names:?} is meant, or list several")
        }
        (names, _) => names.iter().map(|name| container.find(name)).collect::<Result<_>>()?,
    };
    Ok(places.into_iter().map(|k| members[k].name.clone()).collect())
}

/// The vector of times: that which is named, or the coordinate of an axis of time, or the only one with such a name.
fn take_times(
    container: &mut Container,
    like: &Member,
    selection: &Selection,
) -> Result<Option<(String, Vec<f64>)>> {
    let is_vector = |member: &Member| member.rank() == 1 && !member.is_complex && member.defect().is_none();
    let members = &container.members;
    let fitting: Vec<usize> = (0..members.len())
        .filter(|&k| {
            is_vector(&members[k]) && is_time(&members[k].name) && like.shape.contains(&members[k].size())
        })
        .collect();
    let coordinate = fitting.iter().copied().find(|&k| like.axes.contains(&members[k].name));
    let place = match (&selection.times, coordinate, &fitting[..]) {
        (Some(name), ..) => container.find(name)?,
        (None, Some(place), _) | (None, None, &[place]) => place,
        _ => return Ok(None),
    };
    let member = container.members.remove(place);
    if !is_vector(&member) {
        malformed!("{} has shape {:?}, and is no real vector of times", member.title(), member.shape);
    }
    Ok(Some((member.name.clone(), member.into_tensor()?.into_vector())))
}

/// The axis of time of an array, and whether the file has told it.
fn time_axis(
    member: &Member,
    times: Option<&(String, Vec<f64>)>,
    selection: &Selection,
) -> Result<(usize, bool)> {
    let count = member.shape.len();
    let named = member.axes.iter().position(|axis| times.is_some_and(|times| *axis == times.0));
    let named = named.or(member.axes.iter().position(|axis| is_time(axis)));
    let fitting: Vec<usize> =
        (0..count).filter(|&k| times.is_some_and(|times| times.1.len() == member.shape[k])).collect();
    let usual = if selection.transposed { 0 } else { count - 1 };
    Ok(match (selection.time_axis, named, &fitting[..]) {
        (Some(axis), ..) if axis >= count => {
            malformed!(
                "{} has shape {:?}, and so no axis {axis} (counting from 0)",
                member.title(),
                member.shape
            )
        }
        (Some(axis), ..) | (None, Some(axis), _) | (None, None, &[axis]) => (axis, true),
        _ => (usual, selection.transposed),
    })
}

/// The entries of each snapshot in turn, as the rows of a state have them.
fn flattened(tensor: Tensor, part: &Part, is_complex: bool) -> Vec<f64> {
    let mut axes = storage_order(tensor.shape().len(), part.is_by_columns);
    axes.retain(|&axis| axis != part.time_axis);
    axes.extend((tensor.shape().len() > part.shape.len()).then_some(part.time_axis));
    tensor.into_ordered(&axes, is_complex)
}

fn of_container(mut container: Container, selection: &Selection) -> Result<Series> {
    let mut numbered = None;
    for name in &selection.arrays {
        numbered = steps::join(&mut container, name)?.map(|times| ("time".to_owned(), times)).or(numbered);
    }
    let mut members = Vec::new();
    for name in state_names(&container, selection)? {
        let mut member = container.members.remove(container.find(&name)?);
        member
            .defect()
            .map_or(Ok(()), |defect| Err(crate::Error::Format(format!("{} {defect}", member.title()))))?;
        // A vector is one snapshot.
        member.shape.resize(member.shape.len().max(2), 1);
        members.push(member);
    }
    let is_complex = members.iter().any(|member| member.is_complex);
    let is_matrix =
        members.len() == 1 && members[0].shape.len() == 2 && members[0].axes.is_empty() && !is_complex;
    let mut times = take_times(&mut container, &members[0], selection)?.or(numbered);
    let mut warnings = Vec::new();
    // In these formats `transposed` alone says how a matrix lies.
    let is_fixed = matches!(container.format, Format::Npz | Format::Matlab4 | Format::Matlab5);
    let usual = selection.time_axis.unwrap_or(usize::from(!selection.transposed));
    if is_matrix
        && is_fixed
        && selection.times.is_none()
        && let Some((name, _)) = times.take_if(|times| members[0].shape.get(usual) != Some(&times.1.len()))
    {
        warnings.push(format!(
            "the array {name:?} is as long as a snapshot; if it holds the times, name it in `times`"
        ));
    }

    let mut parts = Vec::new();
    let mut blocks = Vec::new();
    let mut count = times.as_ref().map(|times| times.1.len());
    for member in members {
        let (axis, is_told) = time_axis(&member, times.as_ref(), selection)?;
        let mut shape = member.shape.clone();
        let length = shape.remove(axis);
        if *count.get_or_insert(length) != length {
            let expected = count.unwrap_or(0);
            malformed!(
                "{} has shape {:?}, with {length} snapshots along axis {axis}, but there are {expected} times",
                member.title(),
                member.shape
            );
        } else if !is_told && shape.len() > 1 {
            warnings.push(format!(
                "{} has shape {:?}, and its last axis is taken for time; `time_axis` says which it is",
                member.title(),
                member.shape
            ));
        }
        let is_by_columns = container.format.is_matlab();
        let part =
            Part { name: member.name.clone(), shape, time_axis: axis, is_by_columns, is_cellwise: false };
        let whole_shape = member.shape.clone();
        blocks.push(flattened(member.into_tensor()?.reshaped(whole_shape)?, &part, is_complex));
        parts.push(part);
    }

    let count = count.unwrap_or(0);
    let values = match blocks.len() {
        1 => blocks.swap_remove(0),
        _ => (0..count)
            .flat_map(|k| {
                blocks.iter().flat_map(move |own| &own[k * own.len() / count..][..own.len() / count])
            })
            .copied()
            .collect(),
    };
    let ignored = if selection.arrays.is_empty() && is_fixed { container.names() } else { Vec::new() };
    let states = ArrayFile::from(Array::new(values.len() / count.max(1), count, values)?).among(&ignored);
    let layout = if is_matrix { Layout::default() } else { Layout { parts, is_complex, grid: None } };
    Ok(Series { states, layout, times: times.map(|times| times.1), warnings })
}

/// The first state in a file, unless its arrays have other shapes than those of the layout.
pub(super) fn first_state(path: &Path, like: &Layout) -> Result<Option<Vec<f64>>> {
    let mut container = Container::open(path)?;
    let mut state = Vec::new();
    for part in &like.parts {
        let place = container
            .find(&part.name)
            .or_else(|error| if like.parts.len() == 1 { container.choose(None) } else { Err(error) });
        let Ok(place) = place else { return Ok(None) };
        let tensor = container.members.remove(place).into_tensor().map_err(|error| error.in_file(path))?;
        let mut shape = tensor.shape().to_vec();
        let count = if shape.len() == part.shape.len() + 1 { shape.remove(part.time_axis) } else { 1 };
        if shape != part.shape || count == 0 || tensor.is_complex() && !like.is_complex {
            return Ok(None);
        }
        shape.insert(part.time_axis, count);
        let values = flattened(tensor.reshaped(shape)?, part, like.is_complex);
        state.extend_from_slice(&values[..values.len() / count]);
    }
    Ok(Some(state))
}
