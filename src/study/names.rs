//! The studies, as the command line names them.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Study {
    /// The paper's ten main blocking figures
    Headline,
    /// Ideal converters: blocking against unavailability and load
    Ideal,
    /// Tone sets, channel counts, the use of each separation, and the two-tone oracle
    Tones,
    /// Configurations that serve all requests when channels are free
    Schedule,
    /// Element counts and break-evens of the architectures
    Elements,
    /// Converter banks: placement, P*, and three architectures
    Banks,
    /// The ring alone: matrix, power budget, detuning, convergence, a third tone
    Ring,
    /// The ring in the fabric: thresholds, n_sim, switch models, drives and parking
    Fabric,
    /// Pairs of transfers that share one drive
    SharedRf,
}

impl std::fmt::Display for Study {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let value = clap::ValueEnum::to_possible_value(self).ok_or(std::fmt::Error)?;
        f.pad(value.get_name())
    }
}
