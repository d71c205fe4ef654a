!> The iterate of the dual method: an active set, the minimum on its face and the multipliers
!> there, with their iterative refinement against the original data.
module thalweg_qp_iterate
    use thalweg_kinds, only: dp
    use thalweg_qp_active_set, only: active_set
    use thalweg_qp_constraints, only: qp_constraints
    use thalweg_qp_model, only: largest_magnitude, qp_model
    implicit none
    private

    type, public :: qp_iterate
        real(dp), allocatable :: x(:)
        type(active_set) :: active
        real(dp), allocatable, private :: force(:)
    contains
        procedure, non_overridable :: allocate_iterate, minimize_on_face, polish, balance, extract
    end type qp_iterate

contains

    pure subroutine allocate_iterate(self, n, max_rows, stat)
        class(qp_iterate), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        allocate (self%x(n), self%force(n), source=0.0_dp, stat=stat)
        if (stat == 0) call self%active%prepare(n, max_rows, stat)
    end subroutine allocate_iterate

    !> Compute x and the multipliers from the factors alone.
    pure subroutine minimize_on_face(self, g)
        class(qp_iterate), intent(inout) :: self
        real(dp), intent(in) :: g(self%active%n)

        associate (members => self%active%members(:self%active%count))
            self%force(:) = -g
            self%active%dual(:size(members)) = members%limit
            call self%active%solve_conditions(self%force, 0.0_dp)
            self%x(:) = self%active%primal
            members%multiplier = self%active%dual(:size(members))
        end associate
    end subroutine minimize_on_face

    !> Refine until the correction is so small that its own error cannot matter. `allowance` is the
    !> relative rounding in a force. After the first step, or `gently` from the start, a residual
    !> within it is ignored: where the objective is nearly flat, the response would push x across
    !> degenerate constraints anew each time.
    pure subroutine polish(self, model, g, allowance, gently)
        class(qp_iterate), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n), allowance
        logical, intent(in) :: gently
        integer, parameter :: max_steps = 4
        real(dp), parameter :: small = 1.0e-11_dp
        integer :: step

        do step = 1, max_steps
            call refine(self, model, g, merge(allowance, 0.0_dp, gently .or. step > 1))
            if (largest_magnitude(size(g), self%active%primal) <= &
                small*largest_magnitude(size(g), self%x)) return
            call model%hessian%multiply(self%x, self%force)
            if (is_at_origin(self, g, allowance)) then
                self%x(:) = 0
                return
            end if
        end do
    end subroutine polish

    pure subroutine refine(self, model, g, ignored)
        type(qp_iterate), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n), ignored
        real(dp) :: negligible
        integer :: place

        call model%hessian%multiply(self%x, self%force)
        if (allocated(model%hessian%shift)) self%force(:) = self%force + model%hessian%shift*self%x
        negligible = 0
        if (ignored > 0) negligible = ignored*maxval((abs(g) + abs(self%force))*self%active%spread)
        do place = 1, self%active%count
            associate (member => self%active%members(place))
                self%active%dual(place) = &
                    member%limit - model%constraints%activity(member%index, self%x)
            end associate
        end do
        call correct_multipliers(self, model%constraints, g, negligible)
        self%x(:) = self%x + self%active%primal
    end subroutine refine

    !> Fit the multipliers to the gradient of g'x + x'Hx/2 at x, without the Hessian's shift. That
    !> rids them of the rounding in a proximal term, which may dwarf a small gradient.
    pure subroutine balance(self, model, g)
        class(qp_iterate), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)

        call model%hessian%multiply(self%x, self%force)
        self%active%dual(:) = 0
        call correct_multipliers(self, model%constraints, g, 0.0_dp)
    end subroutine balance

    !> Given H x in `force`, and the gaps to the active limits in the active set's `dual`, correct
    !> the multipliers. The matching correction to x is left in the active set's `primal`.
    pure subroutine correct_multipliers(self, constraints, g, negligible)
        type(qp_iterate), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(in) :: g(constraints%n), negligible
        integer :: i

        self%force(:) = -g - self%force
        associate (members => self%active%members(:self%active%count))
            do i = 1, size(members)
                call constraints%add_normal(members(i)%index, members(i)%multiplier, self%force)
            end do
            call self%active%solve_conditions(self%force, negligible)
            members%multiplier = members%multiplier + self%active%dual(:size(members))
        end associate
    end subroutine correct_multipliers

    !> Refinement only approaches a solution at the origin, where every error is relatively large.
    !> So ask whether the forces that x causes are lost beside g, both plainly and in natural units.
    !> `force` is H x: when H is nearly singular, the natural units alone would hide it.
    pure logical function is_at_origin(self, g, allowance)
        type(qp_iterate), intent(in) :: self
        real(dp), intent(in) :: g(:), allowance

        associate (spread => self%active%spread)
            is_at_origin = all(self%active%members(:self%active%count)%limit == 0) .and. &
                maxval(abs(self%force)) <= allowance*maxval(abs(g)) .and. &
                maxval(abs(self%x)/spread**2) <= allowance*maxval(abs(g)) .and. &
                maxval(abs(self%x)/spread) <= allowance*maxval(abs(g)*spread)
        end associate
    end function is_at_origin

    !> x, moved exactly within its bounds and onto the active ones, and every multiplier.
    pure subroutine extract(self, constraints, x, bound_multipliers, row_multipliers)
        class(qp_iterate), intent(in) :: self
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(out), contiguous :: x(:), bound_multipliers(:), row_multipliers(:)
        real(dp) :: multiplier
        integer :: n, place

        n = constraints%n
        x = max(constraints%lower(:n), min(constraints%upper(:n), self%x))
        bound_multipliers = 0
        row_multipliers = 0
        do place = 1, self%active%count
            associate (member => self%active%members(place))
                multiplier = merge(0.0_dp, member%multiplier, member%sense*member%multiplier < 0)
                if (member%index <= n) then
                    x(member%index) = member%limit
                    bound_multipliers(member%index) = multiplier
                else
                    row_multipliers(member%index - n) = multiplier
                end if
            end associate
        end do
    end subroutine extract

end module thalweg_qp_iterate
