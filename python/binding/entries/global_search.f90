!> Callbacks: as for model_based. The guess is the first point that is tried.
subroutine global_search(session, n, guess)
    use thalweg_global_search, only: minimize_global
    use thalweg_global_types, only: global_options, global_outcome
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_generations, only: python_listener
    use thalweg_python_nonlinear, only: python_constrained
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: guess(n)
    type(python_link), target :: link
    type(python_listener), target :: listener
    type(python_constrained), target :: problem
    type(global_options) :: options
    type(global_outcome) :: outcome
    integer :: stat

    call link%open(session, options)
    call link%get("seed", options%seed)
    call link%get("feasibility_tolerance", options%feasibility_tolerance)
    allocate (options%guess, source=guess, stat=stat)
    call outcome%check_allocation(stat)
    call problem%connect(link, guess, outcome)
    listener%link = link
    if (problem%looks_ahead) options%listener => listener
    call link%begin()
    if (outcome%running()) call minimize_global(problem, options, outcome)
    call link%finish(outcome)
    call link%put("runs", outcome%runs)
    if (.not. allocated(outcome%constraints)) return
    if (size(problem%blocks) == 0) return
    call link%put("constr", outcome%constraints)
    call link%put("maxcv", outcome%violation)
end subroutine global_search
