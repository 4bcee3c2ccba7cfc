# The cast lists of Gio Wiederhold's Stanford movie database (casts124.xml). Load stanford-movies first:
# a row that names a film which is not in movies is rejected.
name: stanford-casts
record: m

tables:
  stars_in_movies:
    key: [movie_id, star_id]
    columns:
      star_id: { references: stars.id }
      movie_id: { path: f, length: 10, clean: &tidy [trim, nullIf: ''], references: movies.id }

  stars:
    key: id
    keep: first # so that a birth year from elsewhere stays
    columns:
      # The file has no ids for actors, so the name makes one.
      id: { path: a, length: 10, clean: [trim, nullIf: '', { hash: sha256, length: 10 }] }
      name: { path: a, length: 100, required: true, clean: *tidy }
      birth_year: { value: null, type: integer }
