//! libFuzzer around one of the targets. `fuzz/run` builds and starts it.

#![no_main]

use std::{env, fs, path::PathBuf, sync::LazyLock};

use bftlog_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("BFTLOG_FUZZ_TARGET").expect("start this with fuzz/run");
    TARGETS.iter().find(|target| target.name == name).expect("there is no such target")
});

/// Without sound inputs to start from, a fuzzer never gets past a signature.
fn seed_corpus() {
    let corpus =
        PathBuf::from(env::var_os("BFTLOG_FUZZ_CORPUS").expect("start this with fuzz/run"));
    for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus is writable");
    }
}

libfuzzer_sys::fuzz_target!(init: seed_corpus(), |input: &[u8]| {
    (TARGET.check)(input);
});
