//! Each kernel's share of its limit: the peak of arithmetic, or for a single solve the time to read the factor.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use crate::{Result, cargo, number, output, printed};

const SYSTEMS: [&str; 5] = ["square", "square-256", "cube", "tracking", "flapping"];

/// The floating-point operations of one x86 instruction, as `objdump` spells it.
fn operations(instruction: &str) -> u64 {
    let name = instruction.split_whitespace().next().unwrap_or_default();
    let name = name.strip_prefix('v').unwrap_or(name);
    let starts = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
    let each = match () {
        () if starts(&["fmadd", "fmsub", "fnmadd", "fnmsub"]) => 2,
        () if starts(&["add", "sub", "mul", "div", "sqrt"]) => 1,
        () => 0,
    };
    match name {
        _ if name.ends_with("sd") => each,
        _ if name.ends_with("pd") => each * if instruction.contains("ymm") { 4 } else { 2 },
        _ => 0,
    }
}

/// The operations of the instruction at each address of a program.
fn operations_by_address(program: &Path) -> Result<HashMap<u64, u64>> {
    let listing = output(Command::new("objdump").args(["--disassemble", "--no-show-raw-insn"]).arg(program))?;
    let parse = |line: &str| {
        let (address, instruction) = line.trim_start().split_once(":\t")?;
        Some((u64::from_str_radix(address, 16).ok()?, operations(instruction)))
    };
    Ok(listing.lines().filter_map(parse).filter(|entry| entry.1 > 0).collect())
}

/// The operations that one run of a kernel carries out, from callgrind's count of each instruction. It runs the code for AVX2.
fn count(program: &Path, by_address: &HashMap<u64, u64>, system: &str, kernel: &str) -> Result<u64> {
    let record = program.with_extension("callgrind");
    let mut command = Command::new("valgrind");
    command.args(["--quiet", "--tool=callgrind", "--toggle-collect=*::counted", "--dump-instr=yes"]);
    command.args(["--dump-line=no", "--compress-pos=no", "--compress-strings=no"]);
    command.arg(format!("--callgrind-out-file={}", record.display()));
    output(command.arg(program).args([system, "--count", kernel]))?;
    let mut total = 0;
    let mut is_ours = false;
    for line in std::fs::read_to_string(record)?.lines() {
        if let Some(object) = line.strip_prefix("ob=") {
            is_ours = Path::new(object).file_name() == program.file_name();
        } else if let Some((address, runs)) = line.strip_prefix("0x").and_then(|rest| rest.split_once(' ')) {
            let each = by_address.get(&u64::from_str_radix(address, 16)?).filter(|_| is_ours);
            total += each.map_or(Ok(0), |each| runs.trim().parse::<u64>().map(|runs| runs * each))?;
        }
    }
    Ok(total)
}

pub fn compare(target: &Path) -> Result {
    output(cargo().args(["build", "--release", "--example", "bench_kernels"]))?;
    let program = target.join("release/examples/bench_kernels");
    let by_address = operations_by_address(&program)?;
    for system in SYSTEMS {
        // As the command does, it keeps freed memory.
        let settings =
            [("MALLOC_MMAP_MAX_", "0"), ("MALLOC_ARENA_MAX", "1"), ("MALLOC_TRIM_THRESHOLD_", "2000000000")];
        let run = printed(Command::new(&program).arg(system).envs(settings))?;
        let peak = number(&run["peak"]);
        println!("\n{system}: {} unknowns; the peak is {:.0} Gflop/s", run["unknowns"], peak / 1e9);
        for (kernel, seconds) in run["seconds"].as_object().into_iter().flatten() {
            let seconds = number(seconds);
            let share = if kernel == "one solve" {
                format!("{:.0}% of the speed of reading", 100.0 * number(&run["reading"]) / seconds)
            } else {
                let rate = count(&program, &by_address, system, kernel)? as f64 / seconds;
                format!("{:.1} Gflop/s, {:.0}% of the peak", rate / 1e9, 100.0 * rate / peak)
            };
            println!("  {kernel:<28}{:>9.3} ms   {share}", 1e3 * seconds);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_arithmetic_on_doubles_counts() {
        let listed = [
            "vfmadd231pd %ymm1,%ymm2,%ymm3",
            "mulpd  %xmm1,%xmm0",
            "vdivsd %xmm1,%xmm0,%xmm0",
            "add    $0x8,%rax",
            "vmovapd %ymm0,(%rax)",
        ];
        assert_eq!(listed.map(operations), [8, 2, 1, 0, 0]);
    }
}
