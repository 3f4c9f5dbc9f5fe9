"""The page that `simrtd app` opens. It only calls the rest of the package, and calculates nothing itself."""
