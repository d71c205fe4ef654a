!> Callback: the function. The option "vertices" holds a first simplex, one vertex after another.
subroutine polytope(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_polytope_search, only: minimize_polytope
    use thalweg_polytope_types, only: polytope_options, polytope_outcome
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(polytope_options) :: options
    type(polytope_outcome) :: outcome

    call link%open(session, options)
    call link%get("x_spread", options%x_spread)
    call link%get("f_spread", options%f_spread)
    call link%get("side", options%side)
    call link%get("seed", options%seed)
    call link%get("complex", options%complex)
    call link%get("adaptive", options%adaptive)
    call link%get("vertices", n, options%vertices)
    call problem%connect(link)
    call link%begin()
    call minimize_polytope(problem, start, options, outcome)
    call link%finish(outcome)
    if (allocated(outcome%values)) then
        call link%put("radius", outcome%radius)
        call link%put("vertices", outcome%vertices)
        call link%put("values", outcome%values)
    end if
end subroutine polytope
