# Movies with their stars, genres and ratings, as in samples/movies.xml, into six related tables.
name: movies
record: movie

tables:
  movies:
    key: id
    columns:
      id: { length: 10, clean: &tidy [trim, nullIf: ''] }
      title: { length: 100, required: true, clean: *tidy }
      year: { type: integer }
      director: { length: 100, clean: *tidy }

  stars:
    each: stars/star
    where: id # a star without an id is left out, and so is its row in stars_in_movies
    key: id
    columns:
      id: { length: 10, clean: *tidy }
      name: { length: 100, required: true, clean: *tidy }
      birth_year: { path: birthYear, type: integer }

  ratings:
    each: ratings
    where: rating
    key: movie_id
    columns:
      movie_id: { references: movies.id }
      ratings: { path: rating, type: float, required: true }
      vote_count: { path: votes, type: integer }

  stars_in_movies:
    each: stars/star
    key: [movie_id, star_id]
    columns:
      star_id: { references: stars.id }
      movie_id: { references: movies.id }

  genres_in_movies:
    each: genres/genre
    where: .
    key: [movie_id, genre_id]
    columns:
      genre_id: { path: ., length: 32, clean: *tidy, lookup: genres.name }
      movie_id: { references: movies.id }
