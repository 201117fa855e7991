//! The page's files, which are compiled into the binary. They hold no secret, so they need no token.

/// Each file's name, and its text.
macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../web/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "compose.js",
    "detail.js",
    "dom.js",
    "drawing.js",
    "graph.css",
    "graph.js",
    "health.js",
    "icon.svg",
    "index.html",
    "keys.js",
    "layout.js",
    "live.js",
    "logs.js",
    "main.js",
    "parts.js",
    "place.js",
    "rpc.js",
    "style.css",
    "timeline.js",
];

/// The content type and the text of the file at a URL's path.
pub(super) fn find(path: &str) -> Option<(&'static str, &'static str)> {
    let wanted = if path == "/" { "index.html" } else { path.strip_prefix('/')? };
    let (name, text) = FILES.iter().find(|(name, _)| *name == wanted)?;
    let kind = match name.rsplit_once('.')?.1 {
        "css" => "text/css; charset=utf-8",
        "html" => "text/html; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Some((kind, text))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_file_of_the_page_is_served() {
        for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/web")).unwrap() {
            let path = format!("/{}", file.unwrap().file_name().display());
            assert!(super::find(&path).is_some(), "{path} is missing from `FILES`");
        }
    }
}
