!> Callbacks: the function and, optionally, its gradient. The pairs are kept in `history`.
subroutine limited_memory(session, n, start, memory, history)
    use thalweg_kinds, only: dp, int64
    use thalweg_limited_memory, only: limited_memory_options, limited_memory_outcome, &
        minimize_limited_memory
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, memory
    real(dp), intent(in) :: start(n)
    real(dp), intent(inout) :: history(n, memory, 2)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(limited_memory_options) :: options
    type(limited_memory_outcome) :: outcome

    call link%open(session, options)
    call link%get("max_trials", options%max_trials)
    options%memory = memory
    call problem%connect(link)
    call link%begin()
    call minimize_limited_memory(problem, start, options, outcome, history)
    call problem%finish(outcome)
    if (.not. allocated(outcome%slots)) return
    call link%put("_diagonal", outcome%diagonal)
    call link%put("_slots", outcome%slots)
end subroutine limited_memory
