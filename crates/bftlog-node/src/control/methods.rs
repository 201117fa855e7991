//! The table of methods.

use bftlog_client::{
    ErrorCode, api,
    rpc::{Method, Request},
};

use super::{admin, connection::Call, events, import, read, sync};
use crate::error::{Failure, refuse};

/// Serves a request, and returns its result as JSON.
pub(super) fn dispatch(call: &mut Call<'_>, request: &Request<'_>) -> Result<String, Failure> {
    macro_rules! table {
        ($($method:ident => $serve:expr,)*) => {
            match request.method.as_str() {
                $(api::$method::NAME => {
                    let output: <api::$method as Method>::Output = $serve(call, request.params::<api::$method>()?)?;
                    Ok(serde_json::to_string(&output).expect("results always encode"))
                })*
                other => {
                    let known = [$(api::$method::NAME),*].join(", ");
                    let message = format_args!("there is no method {other:.64?}; the methods are {known}");
                    Err(refuse(ErrorCode::UNKNOWN_METHOD, message))
                }
            }
        };
    }
    table! {
        Status => admin::status,
        Append => admin::append,
        Import => import::import,
        Export => read::export,
        Frontier => read::frontier,
        Forks => read::forks,
        State => read::state,
        Log => read::log,
        Show => read::show,
        GetProof => read::proof,
        Messages => read::messages,
        Relate => read::relate,
        History => read::history,
        Range => read::range,
        Prefix => read::prefix,
        Impact => read::impact,
        Subscribe => events::subscribe,
        Peers => sync::peers,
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
        Check => admin::check,
        Compact => admin::compact,
        Stop => admin::stop,
    }
}

/// Whether the answer to a request must wait until the node has stopped.
pub(super) fn is_stop(request: &Request<'_>) -> bool {
    request.method == api::Stop::NAME && request.params::<api::Stop>().is_ok()
}
