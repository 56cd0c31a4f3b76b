//! What operations give back, which is also what `--json` prints and the store keeps.

use serde::Serialize;
use utoipa::openapi::schema::{AnyOfBuilder, Schema};
use utoipa::openapi::{Ref, RefOr};
use utoipa::{PartialSchema, ToSchema};

use super::design::Designed;
use super::instruments::Inspection;
use crate::failure::Failure;
use crate::hands::{Swept, Taken};
use crate::results::{CalibrationResult, Measured, RunResult};

macro_rules! results {
    ($($variant:ident($result:ty)),*) => {
        #[derive(Clone, Debug, Serialize)]
        #[serde(untagged)]
        pub enum OperationResult {
            $($variant(Box<$result>)),*
        }

        $(
            impl From<$result> for OperationResult {
                fn from(result: $result) -> Self {
                    Self::$variant(result.into())
                }
            }

            impl TryFrom<OperationResult> for $result {
                type Error = Failure;

                fn try_from(result: OperationResult) -> Result<Self, Failure> {
                    match result {
                        OperationResult::$variant(result) => Ok(*result),
                        _ => Err(Failure::job("the result is that of another operation")),
                    }
                }
            }
        )*

        // A derived schema would say `oneOf`, and a run's result is a calibration's too.
        impl PartialSchema for OperationResult {
            fn schema() -> RefOr<Schema> {
                let any = AnyOfBuilder::new()$(.item(Ref::from_schema_name(<$result>::name())))*;
                Schema::AnyOf(any.build()).into()
            }
        }

        impl ToSchema for OperationResult {
            fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
                $(
                    schemas.push((<$result>::name().into(), <$result>::schema()));
                    <$result>::schemas(schemas);
                )*
            }
        }
    };
}

results!(
    Calibrate(CalibrationResult),
    Measure(Measured),
    Design(Designed),
    Run(RunResult),
    Set(Taken),
    Sweep(Swept),
    Inspect(Inspection)
);
