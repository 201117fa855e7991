//! The table of methods.

use bftlog_client::{
    ErrorCode, api,
    rpc::{Method, Parameters},
};

use super::{admin, call::Call, events, import, naming, read, sync, timeline, upkeep};
use crate::error::{Failure, refuse};

/// What a client has begun in one request, and may go on with in the next.
#[derive(Default)]
pub(super) struct Unfinished {
    import: Option<import::Importing>,
}

/// How a method has ended.
pub(super) struct Done {
    /// Its result, as JSON.
    pub(super) result: String,
    /// Whether it is a method that sends items.
    pub(super) is_list: bool,
}

/// Serves a request.
pub(super) fn dispatch(
    call: &mut Call<'_>,
    unfinished: &mut Unfinished,
    method: &str,
    params: &Parameters<'_>,
) -> Result<Done, Failure> {
    macro_rules! table {
        ($(is_list = $is_list:literal { $($method:ident => $serve:expr,)* })*) => {
            match method {
                $($(api::$method::NAME => {
                    let output: <api::$method as Method>::Output = $serve(call, params.of::<api::$method>()?)?;
                    let result = serde_json::to_string(&output).expect("results always encode");
                    Ok(Done { result, is_list: $is_list })
                })*)*
                other => {
                    let known = [$($(api::$method::NAME),*),*].join(", ");
                    let message = format_args!("there is no method {other:.64?}; the methods are {known}");
                    Err(refuse(ErrorCode::UNKNOWN_METHOD, message))
                }
            }
        };
    }
    let mut import = |call, request| import::import(call, &mut unfinished.import, request);
    table! {
        is_list = false {
            Status => admin::status,
            Append => admin::append,
            Import => import,
            State => read::state,
            Show => read::show,
            GetProof => read::proof,
            Relate => read::relate,
            Prefix => read::prefix,
            Name => naming::name,
            Unname => naming::unname,
            Connect => sync::connect,
            Sync => sync::sync,
            ShowKey => admin::show_key,
            NewKey => admin::new_key,
            ConfirmKey => sync::confirm_key,
            SetPolicy => admin::policy,
            Follow => admin::follow,
            Unfollow => admin::unfollow,
            Block => admin::block,
            Unblock => admin::unblock,
            Allow => admin::allow,
            Disallow => admin::disallow,
            Check => upkeep::check,
            Compact => upkeep::compact,
            Stop => admin::stop,
        }
        is_list = true {
            Frontier => read::frontier,
            Forks => read::forks,
            Log => timeline::log,
            Timeline => timeline::timeline,
            Messages => read::messages,
            Export => read::export,
            History => read::history,
            Range => read::range,
            Impact => read::impact,
            Subscribe => events::subscribe,
            Names => naming::names,
            Peers => sync::peers,
        }
    }
}

/// Whether the answer to a method must wait until the node has stopped.
pub(super) fn is_stop(method: &str) -> bool {
    method == api::Stop::NAME
}
