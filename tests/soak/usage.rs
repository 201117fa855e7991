//! What a process holds over time, and whether that is a leak.

use std::{fmt, fs};

use bytesize::ByteSize;

/// Look-ups and restarting neighbours open and close a few connections. A descriptor that leaked
/// with each restart would add forty between the quarters of a 20-minute run that are compared.
const SPARE_DESCRIPTORS: u64 = 4;
/// From the third quarter to the fourth. Memory that doubles steadily over the run grows by 15 %.
const MEMORY_GROWTH_PERCENT: u64 = 5;

pub(crate) struct History {
    process: u32,
    descriptors: Vec<u64>,
    /// Resident and anonymous: the pages of the binary come and go with the machine's load.
    memory_bytes: Vec<u64>,
}

impl History {
    pub(crate) fn of(process: u32) -> Self {
        Self { process, descriptors: Vec::new(), memory_bytes: Vec::new() }
    }

    pub(crate) fn sample(&mut self) {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process)).unwrap();
        let memory = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
        let kibibytes = memory.expect("the daemon has died").trim_end_matches("kB").trim();
        self.memory_bytes.push(kibibytes.parse::<u64>().unwrap() * 1024);
        let descriptors = fs::read_dir(format!("/proc/{}/fd", self.process)).unwrap();
        self.descriptors.push(descriptors.count() as u64);
    }

    pub(crate) fn latest(&self) -> String {
        let last = |samples: &[u64]| samples.last().copied().unwrap_or(0);
        format!("{} fds {}", last(&self.descriptors), ByteSize(last(&self.memory_bytes)))
    }

    pub(crate) fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        let [_, early, _, late] = quarters(&self.descriptors);
        if late > early + SPARE_DESCRIPTORS {
            faults.push(format!("{}: descriptors grew from {early} to {late}", self.process));
        }
        let [_, _, third, fourth] = quarters(&self.memory_bytes);
        if fourth * 100 > third * (100 + MEMORY_GROWTH_PERCENT) {
            let (third, fourth) = (ByteSize(third), ByteSize(fourth));
            faults.push(format!("{}: memory still grew, from {third} to {fourth}", self.process));
        }
        faults
    }
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let memory = quarters(&self.memory_bytes).map(|bytes| ByteSize(bytes).to_string());
        let descriptors = quarters(&self.descriptors);
        write!(f, "{}: descriptors {descriptors:?}, memory [{}]", self.process, memory.join(", "))
    }
}

/// The median of each quarter of the samples.
fn quarters(samples: &[u64]) -> [u64; 4] {
    std::array::from_fn(|index| {
        let mut part = samples[index * samples.len() / 4..(index + 1) * samples.len() / 4].to_vec();
        part.sort_unstable();
        part[part.len() / 2]
    })
}
