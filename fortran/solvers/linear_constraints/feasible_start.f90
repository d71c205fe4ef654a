!> The way into a polyhedron: the sizes of the variables, the feasible point nearest to a start,
!> or else the group of constraints that leaves none.
module thalweg_feasible_start
    use thalweg_bounds, only: margin
    use thalweg_gateway, only: gateway
    use thalweg_kinds, only: dp, eps, infinity, is_finite, single_eps
    use thalweg_linear_rows, only: among_equations, no_conflict, with_bounds, with_inequalities
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_polyhedron, only: lenience, polyhedron
    use thalweg_redundant_rows, only: find_redundant
    use thalweg_status, only: status_infeasible, status_not_finite
    implicit none
    private
    public :: survey, enter, entered_anew, reconsider_entry, mended, end_if_infeasible

contains

    !> Settle the sizes of the variables and the redundant rows, given the caller's start.
    subroutine survey(region, start, options, outcome)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        integer :: freedom, stat

        if (.not. outcome%running()) return
        if (allocated(options%typical_x)) then
            region%sizes(:) = options%typical_x
        else
            call guess_sizes(region, start)
        end if
        region%typical(:) = min(region%sizes, 1.0_dp)
        call region%rescale()
        call find_redundant(region%normals, region%lower, region%upper, region%bounds, &
            region%sizes, merge(4*single_eps, 64*eps, region%bounds%single), region%redundant, &
            freedom, stat)
        call outcome%check_allocation(stat)
        region%report%determined = freedom == 0
    end subroutine survey

    !> A start tells a variable's size unless it is near zero. Then the rows may: a term is likely
    !> to be as large as the others in its row, or as its limits force the row to be. No size
    !> exceeds what the bounds allow.
    pure subroutine guess_sizes(region, start)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        real(dp), parameter :: extreme = 1.0e100_dp
        ! Below this a start is more likely a stand-in for zero than a variable's true size.
        real(dp), parameter :: near_zero = 1.0e-11_dp
        real(dp) :: implied, width
        integer :: i, j

        associate (largest => region%row_up, sizes => region%sizes, bounds => region%bounds)
            sizes = abs(max(bounds%lower, min(bounds%upper, start)))
            where (sizes < near_zero) sizes = 0
            do i = 1, region%m
                largest(i) = maxval(abs(region%normals(:, i))*sizes)
                largest(i) = max(largest(i), region%lower(i), -region%upper(i))
            end do
            do j = 1, region%n
                implied = infinity
                do i = 1, region%m
                    if (region%normals(j, i) == 0 .or. largest(i) == 0) cycle
                    implied = min(implied, largest(i)/abs(region%normals(j, i)))
                end do
                if (implied == infinity) implied = 1
                if (sizes(j) > 0) implied = min(implied, 1.0_dp)
                width = bounds%upper(j) - bounds%lower(j)
                sizes(j) = max(sizes(j), implied)
                if (width > 0) sizes(j) = min(sizes(j), width)
                sizes(j) = max(1/extreme, min(extreme, sizes(j)))
            end do
        end associate
    end subroutine guess_sizes

    !> Move x, which is within the bounds, to the nearest point of the region. If there is none,
    !> the report names the conflict, and its active constraints are those that barred the way.
    subroutine enter(region, x, outcome)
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
        call region%bounds%admit(x)
        call region%explain(x, region%zero)
    end subroutine enter

    !> Call this once the first evaluation has revealed single precision, in which the rows may be
    !> dependent, and so consistent, where they were not in double. True if there was a conflict,
    !> and the outcome's x has therefore been sought again.
    logical function entered_anew(region, start, options, outcome)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome

        call survey(region, start, options, outcome)
        entered_anew = region%report%conflict /= no_conflict .and. outcome%running()
        if (.not. entered_anew) return
        region%report%conflict = no_conflict
        outcome%x(:) = start
        call region%bounds%admit(outcome%x)
        call enter(region, outcome%x, outcome)
    end function entered_anew

    !> As the gateway's reconsider_start, for a start that was moved into the region. The next try
    !> is the nearest point of a region whose limits have been drawn in, as far as they can be.
    subroutine reconsider_entry(region, gate, start, again)
        type(polyhedron), intent(inout) :: region
        class(gateway), intent(inout) :: gate
        real(dp), intent(in) :: start(:)
        logical, intent(out) :: again
        real(dp), parameter :: fractions(*) = [1.0_dp, 1.0e-2_dp, 1.0e-5_dp]
        integer :: k

        again = .false.
        if (gate%outcome%status /= status_not_finite .or. region%was_reentered) return
        gate%start_was_moved = any(gate%outcome%x /= start)
        region%shift(:) = gate%outcome%x
        call gate%reconsider_start(again)
        if (.not. again) return
        region%was_reentered = .true.
        associate (x => gate%outcome%x, bounds => region%bounds)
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
    end subroutine reconsider_entry

    !> Project x back on the region, which a step has left by errors in proportion to its length.
    !> False if that fails.
    logical function mended(region, x)
        type(polyhedron), intent(inout) :: region
        real(dp), intent(inout), contiguous :: x(:)

        mended = reached(region, with_inequalities, x)
        if (.not. mended) mended = region%holds(x)
    end function mended

    !> Project x on the constraints up to `group`. A distant start leaves errors in proportion to
    !> its distance, which further projections remove; those also allow for rounding in the data.
    logical function reached(region, group, x)
        type(polyhedron), intent(inout) :: region
        integer, intent(in) :: group
        real(dp), intent(inout), contiguous :: x(:)
        integer, parameter :: max_projections = 4
        real(dp) :: ease
        logical :: solved, eased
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
                if (region%opened_wedge(x)) cycle
                if (.not. (solved .or. eased)) then
                    eased = .true.
                    cycle
                end if
            end if
            if (all(is_finite(region%shift))) x = x + region%shift
            if (group >= with_bounds) call region%bounds%admit(x)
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

    !> End the run if enter() found no feasible point.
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

end module thalweg_feasible_start
