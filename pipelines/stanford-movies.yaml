# The films of Gio Wiederhold's Stanford movie database (mains243.xml), into the tables of the movies pipeline.
name: stanford-movies
record: film

tables:
  movies:
    key: id
    columns:
      id: { path: fid, length: 10, clean: &tidy [trim, nullIf: ''] }
      title: { path: t, length: 100, required: true, clean: *tidy }
      year: { type: integer, clean: [extract: '\d{4}'] } # "19yy" becomes NULL
      director: { path: dirs/dir/dirn, length: 100, clean: *tidy }

  genres_in_movies:
    each: cats/cat
    where: .
    key: [movie_id, genre_id]
    columns:
      genre_id:
        path: .
        length: 32
        lookup: genres.name
        # The codes come in many spellings. One that is not listed stays, with a capital.
        clean:
          - collapse
          - title
          - map:
              Actn: Action
              Act: Action
              Axtn: Action
              Adct: Adventure
              Advt: Adventure
              Avga: Avant Garde
              Bio: Biography
              Biob: Biography
              Biog: Biography
              Biop: Biography
              Biopp: Biography
              Biopx: Biography
              Cart: Animation
              Cnr: Crime
              Cnrb: Crime
              Cnrbb: Crime
              Crim: Crime
              Comd: Comedy
              Comdx: Comedy
              Cond: Comedy
              Ctxx: Uncategorized
              Ctxxx: Uncategorized
              Ctcxx: Uncategorized
              Disa: Disaster
              Dist: Disaster
              Docu: Documentary
              Dicu: Documentary
              Duco: Documentary
              Ducu: Documentary
              Dram: Drama
              Draam: Drama
              Dram>: Drama
              Dramd: Drama
              Dramn: Drama
              Faml: Family
              Fant: Fantasy
              Hist: History
              Hor: Horror
              Horr: Horror
              Musc: Musical
              Muscl: Musical
              Muusc: Musical
              Myst: Mystery
              Mystp: Mystery
              Porb: Adult
              Porn: Adult
              Romt: Romance
              Romtx: Romance
              Ront: Romance
              S.F.: Sci-Fi
              Scfi: Sci-Fi
              Scif: Sci-Fi
              Sxfi: Sci-Fi
              Surl: Surreal
              Surr: Surreal
              Susp: Thriller
              Tv: TV
              Tvmini: TV
              West: Western
              West1: Western
      movie_id: { references: movies.id }
