!> An irreducible infeasible subset of a linear program's rows and bounds. A row of the tableau that
!> proves infeasibility gives the candidates, and a deletion filter drops those that are not needed
!> (Chinneck and Dravnieks 1991).
module thalweg_conflict
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: linear_program, simplex_options, simplex_outcome
    use thalweg_linear_validation, only: validate_problem
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_simplex, only: solve_linear_program
    use thalweg_status, only: status_infeasible, status_optimal
    use thalweg_tableau, only: tableau
    implicit none
    private
    public :: find_conflict

    !> max_iterations limits each solve.
    type, extends(basic_options), public :: conflict_options
        !> Without the filter the subset is found at once, but may be reducible.
        logical :: irreducible = .true.
        !> The basis at which the problem was found to be infeasible, if it is at hand.
        integer, allocatable :: basis(:)
    end type conflict_options

    type, extends(solver_outcome), public :: conflict_outcome
        !> Whether the bounds of each variable, and then each row, are in the subset.
        logical, allocatable :: members(:)
    end type conflict_outcome

contains

    subroutine find_conflict(problem, options, outcome)
        type(linear_program), intent(in) :: problem
        type(conflict_options), intent(in) :: options
        type(conflict_outcome), intent(out) :: outcome
        type(linear_program) :: relaxed
        type(simplex_options) :: settings
        integer :: n, stat

        call validate_problem(problem, outcome)
        if (.not. outcome%running()) return
        n = problem%matrix%columns
        allocate (outcome%members(n + problem%matrix%rows), stat=stat)
        if (stat == 0) call relaxed%matrix%copy_of(problem%matrix, stat)
        if (stat == 0) call relaxed%allocate_vectors(stat)
        if (stat == 0 .and. allocated(options%basis)) then
            allocate (settings%basis, source=options%basis, stat=stat)
        end if
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        relaxed%cost(:) = 0
        settings%basic_options = options%basic_options
        settings%presolve = .false.

        outcome%members(:n) = is_empty(problem%lower, problem%upper)
        outcome%members(n + 1:) = is_empty(problem%row_lower, problem%row_upper)
        if (any(outcome%members)) then
            outcome%members(findloc(outcome%members, .true., 1) + 1:) = .false.
        else
            call find_candidates(problem, relaxed, settings, options%irreducible, outcome)
            if (options%irreducible) call filter(problem, relaxed, settings, outcome)
        end if
        call outcome%finish(status_optimal)
    end subroutine find_conflict

    elemental logical function is_empty(lower, upper)
        real(dp), intent(in) :: lower, upper
        is_empty = lower > upper .or. lower == infinity .or. upper == -infinity
    end function is_empty

    !> Those of a proof, if the basis gives one or a further solve does; otherwise all that have a
    !> limit. If `confirm` is set, a solve must bear the proof out.
    subroutine find_candidates(problem, relaxed, settings, confirm, outcome)
        type(linear_program), intent(in) :: problem
        type(linear_program), intent(inout) :: relaxed
        type(simplex_options), intent(inout) :: settings
        logical, intent(in) :: confirm
        type(conflict_outcome), intent(inout) :: outcome
        integer :: n, try
        logical :: found

        n = problem%matrix%columns
        do try = 1, 2
            found = allocated(settings%basis)
            if (found) call read_proof(problem, settings%basis, outcome%members, found)
            if (found .and. confirm) found = is_infeasible(problem, relaxed, settings, outcome)
            if (found .or. .not. outcome%running()) return
            outcome%members(:n) = problem%lower > -infinity .or. problem%upper < infinity
            outcome%members(n + 1:) = problem%row_lower > -infinity .or. &
                problem%row_upper < infinity
            if (try == 2) return
            if (is_infeasible(problem, relaxed, settings, outcome)) cycle
            call outcome%refuse("The problem is feasible, so it has no conflict.")
        end do
    end subroutine find_candidates

    !> Look for a basic variable that is out of bounds, and that no nonbasic one can bring back; or
    !> else for such a sum of all those that are out, as the primal method leaves it.
    subroutine read_proof(problem, basis, members, found)
        type(linear_program), intent(in) :: problem
        integer, intent(in) :: basis(:)
        logical, intent(out) :: members(:), found
        real(dp), parameter :: rounding = 1.0e-9_dp
        type(tableau) :: t
        type(solver_outcome) :: built
        real(dp) :: excess
        integer :: i, j, k, slot

        found = .false.
        call t%build(problem, basis, built)
        if (.not. built%running()) return
        do slot = 1, size(t%basic) + 1
            t%given%count = 0
            excess = 0
            do i = merge(1, slot, slot > size(t%basic)), min(slot, size(t%basic))
                j = t%basic(i)
                associate (out => t%value(j) - max(t%lower(j), min(t%upper(j), t%value(j))))
                    if (abs(out) <= rounding*(1 + abs(t%value(j)))) cycle
                    t%given%count = t%given%count + 1
                    t%given%index(t%given%count) = i
                    t%given%value(t%given%count) = sign(1.0_dp, out)
                    excess = excess + abs(out)
                end associate
            end do
            if (t%given%count == 0) cycle
            call t%find_row()
            do k = 1, t%rates%count
                j = t%rates%index(k)
                excess = excess + t%rates%value(k)* &
                    (merge(t%lower(j), t%upper(j), t%rates%value(k) > 0) - t%value(j))
            end do
            found = excess > rounding
            if (found) exit
        end do
        if (.not. found) return
        members = .false.
        do k = 1, t%rates%count
            members(t%rates%index(k)) = .true.
        end do
        do k = 1, t%given%count
            members(t%basic(t%given%index(k))) = .true.
        end do
    end subroutine read_proof

    !> Try to drop a run of members, rows first: a longer run after a success, and a shorter one
    !> after a failure. A single member that cannot be dropped stays.
    subroutine filter(problem, relaxed, settings, outcome)
        type(linear_program), intent(in) :: problem
        type(linear_program), intent(inout) :: relaxed
        type(simplex_options), intent(inout) :: settings
        type(conflict_outcome), intent(inout) :: outcome
        integer, allocatable :: candidates(:)
        integer :: j, left, length, stat

        allocate (candidates(count(outcome%members)), stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        left = 0
        do j = 1, size(outcome%members)
            if (outcome%members(j)) left = left + 1
            if (outcome%members(j)) candidates(left) = j
        end do
        length = 1
        do while (left > 0 .and. outcome%running())
            length = min(length, left)
            call mark(.false.)
            if (is_infeasible(problem, relaxed, settings, outcome)) then
                left = left - length
                length = 2*length
            else
                call mark(.true.)
                if (length == 1) left = left - 1
                length = max(1, length/2)
            end if
        end do
    contains
        subroutine mark(is_member)
            logical, intent(in) :: is_member

            do j = left - length + 1, left
                outcome%members(candidates(j)) = is_member
            end do
        end subroutine mark
    end subroutine filter

    !> Solve with the members' limits alone. The basis of an infeasible solve is the next start.
    logical function is_infeasible(problem, relaxed, settings, outcome)
        type(linear_program), intent(in) :: problem
        type(linear_program), intent(inout) :: relaxed
        type(simplex_options), intent(inout) :: settings
        type(conflict_outcome), intent(inout) :: outcome
        type(simplex_outcome) :: solution
        integer :: n

        n = problem%matrix%columns
        relaxed%lower(:) = merge(problem%lower, -infinity, outcome%members(:n))
        relaxed%upper(:) = merge(problem%upper, infinity, outcome%members(:n))
        relaxed%row_lower(:) = merge(problem%row_lower, -infinity, outcome%members(n + 1:))
        relaxed%row_upper(:) = merge(problem%row_upper, infinity, outcome%members(n + 1:))
        call solve_linear_program(relaxed, settings, solution)
        outcome%iterations = outcome%iterations + solution%iterations
        is_infeasible = solution%status == status_infeasible
        if (is_infeasible) then
            call move_alloc(solution%basis, settings%basis)
        else if (.not. solution%succeeded()) then
            call outcome%finish(solution%status)
        end if
    end function is_infeasible

end module thalweg_conflict
