!> A search for a conflict among the bounds that the rows imply, each for its variables and thence
!> for other rows. The bounds that it finds are of no use to the simplex method, whose bases they
!> would make degenerate, so it runs last and the model is not used again.
module thalweg_presolve_propagation
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_linear_types, only: simplex_options
    use thalweg_presolve_edits, only: conflict_record, presolver, tolerated
    use thalweg_presolve_ranges, only: find_range, others, row_range
    implicit none
    private
    public :: propagate_bounds

    ! The search stops when it has visited each entry so many times. Most problems are feasible.
    integer, parameter :: most_visits = 6
    ! A bound that moves by less than this fraction of its size is not worth following up.
    real(dp), parameter :: least_gain = 0.05_dp

contains

    pure subroutine propagate_bounds(self, options)
        type(presolver), intent(inout) :: self
        type(simplex_options), intent(in) :: options
        integer(int64) :: budget
        integer :: i

        budget = self%model%work + most_visits*int(self%model%nonzeros, int64)
        do i = 1, size(self%ranges)
            if (self%model%rows%alive(i)) call self%model%rows%enqueue(i)
        end do
        do while (self%model%rows%waiting > 0 .and. self%model%work <= budget)
            call self%model%rows%dequeue(i)
            if (self%model%rows%alive(i)) call tighten_by_row(self, i, options)
            if (self%conflict%found) return
        end do
    end subroutine propagate_bounds

    !> The row's sides are first widened by the tolerances, so that a chain of rows cannot magnify
    !> a violation that would be put up with.
    pure subroutine tighten_by_row(self, i, options)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: i
        type(simplex_options), intent(in) :: options
        type(row_range) :: range
        real(dp) :: lower, upper, a, ends(2), least, most
        integer :: e, j

        associate (model => self%model, columns => self%model%columns)
            if (model%changed(i)) call find_range(model, i, self%ranges(i))
            range = self%ranges(i)
            if (min(range%least%infinities, range%most%infinities) > 1) return
            lower = model%rows%lower(i) - tolerated(range%most%terms + model%magnitude(i), options)
            upper = model%rows%upper(i) + tolerated(range%least%terms + model%magnitude(i), options)
            if (range%most%infinities == 0 .and. range%most%total < lower) then
                self%conflict = conflict_record(.true., lower - range%most%total, &
                    range%most%terms + model%magnitude(i))
            else if (range%least%infinities == 0 .and. range%least%total > upper) then
                self%conflict = conflict_record(.true., range%least%total - upper, &
                    range%least%terms + model%magnitude(i))
            end if
            e = merge(0, model%rows%head(i), self%conflict%found)
            do while (e /= 0)
                j = model%entries(e)%column
                a = model%entries(e)%value
                ends = a*[columns%lower(j), columns%upper(j)]
                least = lower - others(range%most, max(ends(1), ends(2)), infinity)
                most = upper - others(range%least, min(ends(1), ends(2)), -infinity)
                call confine(self, j, merge(least, most, a > 0)/a, merge(most, least, a > 0)/a)
                e = model%entries(e)%right
            end do
        end associate
    end subroutine tighten_by_row

    pure subroutine confine(self, j, low, high)
        type(presolver), intent(inout) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: low, high
        logical :: raised, lowered

        associate (lower => self%model%columns%lower(j), upper => self%model%columns%upper(j))
            raised = low - least_gain*abs(low) > lower
            lowered = high + least_gain*abs(high) < upper
            if (raised) lower = min(low, upper)
            if (lowered) upper = max(high, lower)
        end associate
        if (raised .or. lowered) call self%model%touch_column(j)
    end subroutine confine

end module thalweg_presolve_propagation
