//! The fonts of a PNG: the bundled one, and the system's for any characters that it lacks.

use std::collections::BTreeSet;

use resvg::usvg::fontdb::Database;
use skrifa::{FontRef, MetadataProvider};

/// Keeps the characters that the font lacks.
fn strike_out(characters: &mut BTreeSet<char>, font: &[u8], index: u32) {
    if let Ok(font) = FontRef::from_index(font, index) {
        let map = font.charmap();
        characters.retain(|&character| map.map(character).is_none());
    }
}

pub(super) struct Fonts {
    pub database: Database,
    /// The characters that none of them has.
    pub lacking: String,
}

/// Fonts for the text. `add_system` is called only if it is needed.
pub(super) fn covering(text: &str, add_system: impl FnOnce(&mut Database)) -> Fonts {
    let bundled = dejavu::sans::regular();
    let mut lacking: BTreeSet<char> = text
        .chars()
        .filter(|c| !c.is_ascii() && !c.is_whitespace())
        .collect();
    strike_out(&mut lacking, bundled, 0);
    let mut fonts = Database::new();
    fonts.load_font_data(bundled.to_vec());
    if !lacking.is_empty() {
        add_system(&mut fonts);
        for face in fonts.faces() {
            fonts.with_face_data(face.id, |font, index| strike_out(&mut lacking, font, index));
        }
    }
    Fonts {
        database: fonts,
        lacking: lacking.into_iter().collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_fonts_are_sought_only_for_what_the_bundled_one_lacks() {
        assert_eq!(covering("höhe, ω, Ж", |_| unreachable!()).lacking, "");
        // The serif face has mathematical italics that the bundled one lacks, and no Chinese.
        let serif = |fonts: &mut Database| fonts.load_font_data(dejavu::serif::regular().to_vec());
        assert_eq!(covering("气𝐴", |_| {}).lacking, "气𝐴");
        assert_eq!(covering("气𝐴", serif).lacking, "气");
    }
}
