!> Presolve: making a linear program smaller by reductions that keep at least one of its solutions.
!> They follow Andersen and Andersen (1995). The tolerances are relative, so scale does not matter.
module thalweg_presolve
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_types, only: linear_program, simplex_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_presolve_columns, only: reduce_column
    use thalweg_presolve_edits, only: conflict_record, presolver, tolerated
    use thalweg_presolve_journal, only: journal
    use thalweg_presolve_parallel, only: merge_parallel_rows
    use thalweg_presolve_propagation, only: propagate_bounds
    use thalweg_presolve_rows, only: reduce_row
    use thalweg_status, only: status_infeasible
    implicit none
    private
    public :: presolve

    ! Presolve stops when it has visited each entry so many times, which keeps its time linear.
    integer, parameter :: most_visits = 200

contains

    !> The matrix must be tidy. The reduced problem and the journal are `usable` unless nothing was
    !> removed, a reduction met a conflict, or the outcome has ended. A clear conflict ends it.
    subroutine presolve(problem, options, reduced, history, usable, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        type(linear_program), intent(out) :: reduced
        type(journal), intent(out) :: history
        logical, intent(out) :: usable
        class(solver_outcome), intent(inout) :: outcome
        type(presolver) :: self
        integer(int64) :: budget
        integer :: stat

        usable = .false.
        call self%model%load(problem, stat)
        if (stat == 0) allocate (self%ranges(problem%matrix%rows), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        budget = most_visits*int(size(self%model%entries), int64)
        call work_off_queues(self, budget)
        call options%poll(outcome)
        if (outcome%running() .and. .not. self%conflict%found) then
            call merge_parallel_rows(self)
            call work_off_queues(self, budget)
        end if
        call outcome%check_allocation(self%history%stat)
        if (outcome%running() .and. .not. self%conflict%found) then
            usable = .not. (all(self%model%rows%alive) .and. all(self%model%columns%alive))
            if (usable) call self%model%extract(problem%maximize, reduced, stat)
            call outcome%check_allocation(stat)
            call propagate_bounds(self, options)
        end if
        if (is_clear(self%conflict, options)) call outcome%finish(status_infeasible)
        usable = usable .and. outcome%running()
        if (.not. usable) return
        history%count = self%history%count
        call move_alloc(self%history%steps, history%steps)
        call move_alloc(self%history%entries%index, history%entries%index)
        call move_alloc(self%history%entries%value, history%entries%value)
        call move_alloc(self%model%rows%alive, history%row_kept)
        call move_alloc(self%model%columns%alive, history%column_kept)
    end subroutine presolve

    !> Look at the rows and the columns in turn, for as long as one's changes affect others.
    pure subroutine work_off_queues(self, budget)
        type(presolver), intent(inout) :: self
        integer(int64), intent(in) :: budget
        integer :: k, turn

        associate (rows => self%model%rows, columns => self%model%columns)
            do while (rows%waiting + columns%waiting > 0)
                do turn = 1, rows%waiting
                    if (must_stop(self, budget)) return
                    call rows%dequeue(k)
                    if (rows%alive(k)) call reduce_row(self, k)
                end do
                do turn = 1, columns%waiting
                    if (must_stop(self, budget)) return
                    call columns%dequeue(k)
                    if (columns%alive(k)) call reduce_column(self, k)
                end do
            end do
        end associate
    end subroutine work_off_queues

    !> Whether a conflict is far beyond the tolerances. The simplex method is the judge of others.
    pure logical function is_clear(conflict, options)
        type(conflict_record), intent(in) :: conflict
        type(simplex_options), intent(in) :: options
        real(dp), parameter :: margin = 1000

        is_clear = conflict%found .and. conflict%gap > margin*tolerated(conflict%terms, options)
    end function is_clear

    pure logical function must_stop(self, budget)
        type(presolver), intent(in) :: self
        integer(int64), intent(in) :: budget
        must_stop = self%conflict%found .or. self%history%stat /= 0 .or. self%model%work > budget
    end function must_stop

end module thalweg_presolve
