//! Designs a drive for the chip as it is calibrated.

use std::time::Duration;

use serde::Serialize;
use synfab_drivers::BenchError;
use synfab_model::ring::Drive;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use crate::design::{self, Assessment, Effort};
use crate::failure::{Failure, Outcome};
use crate::router::{Request, Version};
use crate::schema;
use crate::session::{Calibrated, Session};

/// Traffic that the design has not seen, as in `synfab design`.
const ASSESSED_SEEDS: std::ops::RangeInclusive<u64> = 100..=299;
const ASSESSMENT_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = DesignResult)]
pub struct Designed {
    #[schema(value_type = u32)]
    version: Version,
    /// Of the first group.
    #[serde(flatten)]
    #[schema(value_type = schema::Drive)]
    drive: Drive,
    /// One for each RF group.
    #[schema(value_type = Vec<schema::Drive>)]
    pub drives: Vec<Drive>,
    designed: Assessment,
    with_rf_off: Assessment,
}

/// On another thread, so that a stop need not wait for the search.
pub async fn design(
    session: &Session,
    calibrated: &Calibrated,
    requests: Option<Vec<Request>>,
    cancel: &CancellationToken,
) -> Outcome<Designed> {
    session.step("design");
    let problem = session.design_problem(calibrated, requests)?;
    let groups = session.target.profile.rf.groups.len();
    let search = tokio::task::spawn_blocking(move || {
        let mut drives = design::design(&problem, &Effort::QUICK)?.drives;
        drives.resize(groups, Drive::OFF);
        let assess =
            |drives: &[Drive]| design::assess(&problem, drives, ASSESSED_SEEDS, ASSESSMENT_TIME);
        Ok(Designed {
            version: Version,
            drive: drives.first().copied().unwrap_or(Drive::OFF),
            designed: assess(&drives)?,
            with_rf_off: assess(&vec![Drive::OFF; groups])?,
            drives,
        })
    });
    let ended = cancel.run_until_cancelled(search).await;
    ended.ok_or(BenchError::Cancelled)?.map_err(Failure::job)?
}
