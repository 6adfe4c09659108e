use proptest::prelude::*;

use crate::grid::Level;
use crate::layer::Layer;
use crate::layer::format::{Stored, from_text, to_bytes, to_text};
use crate::testing::*;
use crate::work::{Stop, Work};
use crate::{Cell, GridKind};

fn layer() -> impl Strategy<Value = Layer> {
    let value = prop_oneof![
        (0..256).prop_map(f64::from),
        any::<i16>().prop_map(f64::from),
        any::<i32>().prop_map(f64::from),
        -1e9..1e9
    ];
    (0..5_usize, prop::collection::btree_map(0..400_u64, value, 1..6))
        .prop_map(|(grid, cells)| Layer::from_sorted(Level::new(GridKind::ALL[grid], 4).unwrap(), cells))
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn layers_come_back_from_bytes_and_text(layer in layer()) {
        let bytes = to_bytes(&layer).unwrap();
        prop_assert_eq!(&from_text(&to_text(&bytes).unwrap(), Stop::NEVER).unwrap(), &bytes);
        let stored = Stored::new(&bytes).unwrap();
        prop_assert_eq!(&stored.unpack(&Work::default()).unwrap(), &layer);
        prop_assert!((0..401).all(|index| stored.get(index) == layer.get(index)));
    }

    #[test]
    fn damaged_layers_are_refused_or_canonical(layer in layer(), at: prop::sample::Index, byte: u8) {
        let mut bytes = to_bytes(&layer).unwrap();
        *at.get_mut(&mut bytes) = byte;
        if let Some(stored) = Stored::new(&bytes).ok().filter(|stored| stored.validate(Stop::NEVER).is_ok()) {
            let layer = stored.unpack(&Work::default()).unwrap();
            prop_assert!(layer.cells().iter().all(|index| layer.level().exists(index)));
            prop_assert_eq!(to_bytes(&layer).unwrap(), bytes);
        }
    }

    #[test]
    fn cell_text_is_refused_or_names_a_real_cell(text in "(disdyakis|isea3h|isea3h_dggrid|h3):[0-9A-Fa-f:-]{0,9}(-[A-E]|fffffff)?") {
        if let Ok(cell) = text.parse::<Cell>() {
            prop_assert_eq!(Cell::try_from(i64::from(cell)).unwrap(), cell);
        }
    }
}
