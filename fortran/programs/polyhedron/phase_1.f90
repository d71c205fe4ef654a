!> The way into a polyhedron: the sizes of the variables, the feasible point nearest to a start,
!> or else the group of constraints that leaves none.
module thalweg_phase_1
    use thalweg_bounds, only: margin
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: dp, eps, infinity, is_finite, single_eps
    use thalweg_linear_rows, only: among_equations, no_conflict, with_bounds, with_inequalities
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_polyhedron, only: lenience, polyhedron
    use thalweg_redundant_rows, only: find_redundant
    use thalweg_status, only: status_infeasible, status_not_finite
    implicit none
    private
    public :: preprocess, phase_1, repeat_phase_1, retry_phase_1, reproject, end_if_infeasible

contains

    !> Settle the sizes of the variables and the redundant rows, given the caller's start.
    subroutine preprocess(region, start, options, outcome)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        integer :: freedom, stat

        if (.not. outcome%running()) return
        if (allocated(options%typical_x)) then
            region%x_scale(:) = options%typical_x
        else
            call guess_scale(region, start)
        end if
        region%typical(:) = min(region%x_scale, 1.0_dp)
        call region%rescale()
        call find_redundant(region%normals, region%lower, region%upper, region%bounds, &
            region%x_scale, merge(4*single_eps, 64*eps, region%bounds%single), region%redundant, &
            freedom, stat)
        call outcome%check_allocation(stat)
        region%report%determined = freedom == 0
    end subroutine preprocess

    !> A start tells a variable's size unless it is near zero. Then the rows may: a term is likely
    !> to be as large as the others in its row, or as its limits force the row to be. No size
    !> exceeds what the bounds allow.
    pure subroutine guess_scale(region, start)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        real(dp), parameter :: extreme = 1.0e100_dp
        ! Below this a start is more likely a stand-in for zero than a variable's true size.
        real(dp), parameter :: near_zero = 1.0e-11_dp
        real(dp) :: implied, width
        integer :: i, j

        associate (largest => region%row_up, x_scale => region%x_scale, bounds => region%bounds)
            x_scale = abs(max(bounds%lower, min(bounds%upper, start)))
            where (x_scale < near_zero) x_scale = 0
            do i = 1, region%m
                largest(i) = maxval(abs(region%normals(:, i))*x_scale)
                largest(i) = max(largest(i), region%lower(i), -region%upper(i))
            end do
            do j = 1, region%n
                implied = infinity
                do i = 1, region%m
                    if (region%normals(j, i) == 0 .or. largest(i) == 0) cycle
                    implied = min(implied, largest(i)/abs(region%normals(j, i)))
                end do
                if (implied == infinity) implied = 1
                if (x_scale(j) > 0) implied = min(implied, 1.0_dp)
                width = bounds%upper(j) - bounds%lower(j)
                x_scale(j) = max(x_scale(j), implied)
                if (width > 0) x_scale(j) = min(x_scale(j), width)
                x_scale(j) = max(1/extreme, min(extreme, x_scale(j)))
            end do
        end associate
    end subroutine guess_scale

    !> Move x, which is within the bounds, to the nearest point of the region. If there is none,
    !> the report names the conflict, and its active constraints are those that barred the way.
    subroutine phase_1(region, x, outcome)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(inout), contiguous :: x(:)
        class(solver_outcome), intent(inout) :: outcome
        real(dp), allocatable :: start(:)
        integer :: group, stat

        if (.not. outcome%running()) return
        if (satisfies(region, x, with_inequalities, 0.5_dp)) return
        allocate (start, source=x, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        if (reached(region, with_inequalities, x)) return
        do group = among_equations, with_inequalities
            x = start
            region%report%conflict = group
            if (.not. reached(region, group, x)) exit
        end do
        call region%bounds%project(x)
        call region%find_multipliers(x, region%zero)
    end subroutine phase_1

    !> Call this once the first evaluation has revealed single precision, in which the rows may be
    !> dependent, and so consistent, where they were not in double. If there was a conflict, the
    !> search for the outcome's x is `repeated`.
    subroutine repeat_phase_1(region, start, options, outcome, repeated)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        logical, intent(out) :: repeated

        call preprocess(region, start, options, outcome)
        repeated = region%report%conflict /= no_conflict .and. outcome%running()
        if (.not. repeated) return
        region%report%conflict = no_conflict
        outcome%x(:) = start
        call region%bounds%project(outcome%x)
        call phase_1(region, outcome%x, outcome)
    end subroutine repeat_phase_1

    !> As the evaluator's retry_start, for a start that was moved into the region. The next try
    !> is the nearest point of a region whose limits have been drawn in, as far as they can be.
    subroutine retry_phase_1(region, eval, start, again)
        type(polyhedron), intent(inout) :: region
        class(evaluator), intent(inout) :: eval
        real(dp), intent(in) :: start(:)
        logical, intent(out) :: again
        real(dp), parameter :: fractions(*) = [1.0_dp, 1.0e-2_dp, 1.0e-5_dp]
        integer :: k

        again = .false.
        if (eval%outcome%status /= status_not_finite .or. region%was_reentered) return
        eval%start_was_moved = any(eval%outcome%x /= start)
        region%shift(:) = eval%outcome%x
        call eval%retry_start(again)
        if (.not. again) return
        region%was_reentered = .true.
        associate (x => eval%outcome%x, bounds => region%bounds)
            x = region%shift
            call region%use_identity()
            do k = 1, size(fractions)
                call region%limit_steps(x)
                region%down(:) = region%down + fractions(k)*margin(bounds%lower, bounds%upper)
                region%up(:) = region%up - fractions(k)*margin(bounds%upper, bounds%lower)
                region%row_down(:) = region%row_down + fractions(k)*margin(region%lower, &
                    region%upper)
                region%row_up(:) = region%row_up - fractions(k)*margin(region%upper, region%lower)
                if (region%solve(region%zero, region%shift)) exit
                region%shift(:) = 0
            end do
            x = x + region%shift
        end associate
    end subroutine retry_phase_1

    !> Project x back on the region, which a step has left by errors in proportion to its length.
    subroutine reproject(region, x, feasible)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(inout), contiguous :: x(:)
        logical, intent(out) :: feasible

        feasible = reached(region, with_inequalities, x)
        if (.not. feasible) feasible = region%holds(x)
    end subroutine reproject

    !> Project x on the constraints up to `group`. A distant start leaves errors in proportion to
    !> its distance, which further projections remove; those also allow for rounding in the data.
    logical function reached(region, group, x)
        type(polyhedron), intent(inout) :: region
        integer, intent(in) :: group
        real(dp), intent(inout), contiguous :: x(:)
        integer, parameter :: max_projections = 4
        real(dp) :: ease
        logical :: solved, eased, opened
        integer :: attempt, i

        eased = .false.
        call region%use_identity()
        do attempt = 1, max_projections
            call region%limit_steps(x)
            do i = 1, region%m
                ease = 0
                if (eased) ease = region%rounding(i, x)
                if (group < with_inequalities .and. region%lower(i) /= region%upper(i)) then
                    ease = infinity
                end if
                region%row_down(i) = region%row_down(i) - ease
                region%row_up(i) = region%row_up(i) + ease
            end do
            if (group < with_bounds) then
                where (region%bounds%lower /= region%bounds%upper)
                    region%down = -infinity
                    region%up = infinity
                end where
            end if
            solved = region%solve(region%zero, region%shift)
            if (.not. region%bounds%single) then
                eased = .not. solved
            else if (attempt < max_projections) then
                ! Rounded rows that are dependent meet far off, or nowhere, so x stays for now.
                call region%open_wedge(x, opened)
                if (opened) cycle
                if (.not. (solved .or. eased)) then
                    eased = .true.
                    cycle
                end if
            end if
            if (all(is_finite(region%shift))) x = x + region%shift
            if (group >= with_bounds) call region%bounds%project(x)
            reached = satisfies(region, x, group, merge(lenience, 1.0_dp, attempt > 1))
            if (reached) return
        end do
    end function reached

    !> Whether the rows up to `group` hold at x, within a multiple of their rounding errors.
    pure logical function satisfies(region, x, group, multiple)
        type(polyhedron), intent(in) :: region
        real(dp), intent(in), contiguous :: x(:)
        integer, intent(in) :: group
        real(dp), intent(in) :: multiple
        real(dp) :: excess
        integer :: i

        satisfies = .false.
        do i = 1, region%m
            if (group < with_inequalities .and. region%lower(i) /= region%upper(i)) cycle
            excess = region%excess(i, x)
            if (excess <= 0) cycle
            if (.not. excess <= multiple*region%rounding(i, x)) return
        end do
        satisfies = .true.
    end function satisfies

    !> End the run if phase_1() found no feasible point.
    pure subroutine end_if_infeasible(region, outcome)
        type(polyhedron), intent(in) :: region
        class(solver_outcome), intent(inout) :: outcome
        character(len=*), parameter :: causes(3) = [character(len=60) :: &
            "the equality constraints contradict one another.", &
            "the equality constraints contradict the bounds.", &
            "no point satisfies all of the constraints."]

        if (region%report%conflict == no_conflict) return
        call outcome%finish(status_infeasible, &
            "The problem is infeasible: "//trim(causes(region%report%conflict)))
    end subroutine end_if_infeasible

end module thalweg_phase_1
